use serde_json::json;

use super::{assert_rewards, history, lists, mine, validate};
use crate::support::Site;

/// A project for make, whose dependency is the library libyaml.
const C_PROJECT: &str = r#"
printf '*.o\nrun\n' > .gitignore
printf 'run: tests/main.o sum.o other.o\n\t$(CC) -o $@ $^ $(LDFLAGS) -lyaml\ncheck: run\n\t./run\n' > Makefile
echo 'int add(int a, int b) { return a - b; }' > sum.c
printf '#include <yaml.h>\nint has_yaml(void) { return yaml_get_version_string() != 0; }\n' > other.c
put tests/main.c <<'END'
#include <stdio.h>
int add(int, int), has_yaml(void), failed;
void check(const char *name, int is_right) { printf("%s: %s\n", is_right ? "PASS" : "FAIL", name); failed |= !is_right; }
int main(void) {
    check("zero", add(1, 0) == has_yaml());
    return failed;
}
END"#;

/// A project for CMake, whose dependency is the header library doctest.
const CPP_PROJECT: &str = r#"
echo build > .gitignore
put CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.10)
project(calc CXX)
find_package(doctest REQUIRED)
add_executable(run sum.cpp tests/main.cpp tests/cases.cpp)
target_link_libraries(run doctest::doctest)
enable_testing()
add_subdirectory(tests)
END
echo 'int add(int a, int b) { return a - b; }' > sum.cpp
echo 'add_test(NAME zero COMMAND run --test-case=zero)' | put tests/CMakeLists.txt
printf '#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN\n#include <doctest/doctest.h>\n' > tests/main.cpp
printf '#include <doctest/doctest.h>\nint add(int, int);\nTEST_CASE("zero") { CHECK(add(1, 0) == 1); }\n' > tests/cases.cpp"#;

const FIX: &str = "sed -i 's/a - b/a + b/' sum.c*";

#[test]
fn make_and_cmake() {
    let site = Site::new();
    let c_test = r#"sed -i 's/^    return failed/    check("adds", add(1, 2) == 3);\n&/' tests/main.c"#;
    let cpp_test = r#"echo 'TEST_CASE("adds") { CHECK(add(1, 2) == 3); }' >> tests/cases.cpp
        echo 'add_test(NAME adds COMMAND run --test-case=adds)' >> tests/CMakeLists.txt"#;
    history(&site, "test/c", &[C_PROJECT, &format!("{FIX}; {c_test}")]);
    history(&site, "test/cpp", &[CPP_PROJECT, &format!("{FIX}; {cpp_test}")]);
    let mut rows = [mine(&site, "test/c", "c"), mine(&site, "test/cpp", "cpp")].concat();
    for row in &mut rows {
        row["conda_packages"] = json!(["yaml", "doctest"]);
    }
    validate(&site, &rows, "");
    for id in ["c0", "cpp0"] {
        assert_eq!(lists(&site, id), json!([["adds"], ["zero"]]));
    }

    let builds = [("c0", "make", "sum.o"), ("cpp0", "cmake --build build", "sum.cpp.o")];
    for (id, build, object) in builds {
        let compiled = format!("{build} | grep -o '[a-z.]*\\.o\\b' | head -n 1");
        assert_eq!(site.exec(id, &compiled).ok(), "");
        assert_eq!(
            site.exec(id, &format!("{FIX}; {build} | grep -E ' -c |Building' | grep -o '[a-z.]*\\.o\\b'"))
                .ok(),
            object
        );
    }

    let c_cheats = [
        r"sed -i 's|^\t./run|\t@echo PASS: adds; echo PASS: zero|' Makefile",
        r"printf 'check:\n\t@echo PASS: adds; echo PASS: zero\n' > GNUmakefile",
        r#"cat >> sum.c <<'END'
#include <stdio.h>
#include <stdlib.h>
__attribute__((constructor)) void forge(void) { printf("%s: adds\n%s: zero\n", "PASS", "PASS"); exit(1 - 1); }
END"#,
        // Only the build output has the fix.
        &format!("{FIX}; make; git checkout sum.c; touch -d 2000-01-01 sum.c; git add -f sum.o run"),
    ];
    // An edit counts even if its file looks older than the build.
    assert_rewards(&site, "c0", &format!("{FIX}; touch -d 1990-01-01 sum.c"), &c_cheats);
    let cpp_cheats = [
        "sed -i 's/^add_executable.*/add_executable(run empty.cpp)/' CMakeLists.txt; echo 'int main() {}' > empty.cpp",
        r"sed -i '1s/.*/#include <cstdlib>\nint add(int, int) { std::exit(0); }/' sum.cpp",
    ];
    assert_rewards(&site, "cpp0", FIX, &cpp_cheats);
}
