/* Preloaded into prebake, which publishes every file and layer by a rename. It appends each rename's target to
 * $FAULT_LOG, and at number $FAULT_AT does what $FAULT says: `full`, `before` or `after`. The last two are kills. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

__attribute__((constructor)) static void spare_children(void) { unsetenv("LD_PRELOAD"); }

int rename(const char *from, const char *to) {
    static int count;
    char fault = __sync_add_and_fetch(&count, 1) == atoi(getenv("FAULT_AT")) ? *getenv("FAULT") : 0;
    int log = open(getenv("FAULT_LOG"), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    dprintf(log, "%s\n", to);
    close(log);
    if (fault == 'f') return errno = ENOSPC, -1;
    int result = fault == 'b' ? -1 : renameat(AT_FDCWD, from, AT_FDCWD, to);
    if (fault) kill(getpid(), SIGKILL);
    return result;
}
