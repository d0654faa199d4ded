use serde_json::json;

use super::{assert_rewards, history, lists, mine, validate};
use crate::support::{Ran, Site, server};

const PROJECT: &str = r#"
printf 'module example.org/calc\ngo 1.21\nrequire example.org/units v1.0.0\n' > go.mod
printf '# example.org/units v1.0.0\n## explicit\nexample.org/units\n' | put vendor/modules.txt
printf 'package units\nconst One = 1\n' | put vendor/example.org/units/units.go
put sum/sum.go <<'END'
package sum
import "example.org/units"
func Add(a, b int) int { return (a - b) * units.One }
END
put sum/sum_test.go <<'END'
package sum
import "testing"
func TestZero(t *testing.T) { if Add(1, 0) != 1 { t.Fail() } }
END"#;

/// Moves the vendored module to the folder of a proxy, and writes its hashes to `go.sum`.
const PUBLISH: &str = r#"
module=example.org/units; folder=$PWD/../../../proxy/$module/@v; mkdir -p "$folder"
git archive --prefix=$module@v1.0.0/ -o "$folder/v1.0.0.zip" HEAD:vendor/$module
echo "module $module" > "$folder/v1.0.0.mod"
echo '{"Version": "v1.0.0"}' > "$folder/v1.0.0.info"
line() { echo "$(sha256sum < "$1" | cut -c 1-64)  $2"; }
h1() { printf "$(sha256sum | cut -c 1-64 | sed 's/../\\x&/g')" | base64; }
zip_hash=$({ line /dev/null $module@v1.0.0/; line vendor/$module/units.go $module@v1.0.0/units.go; } | h1)
printf "$module v1.0.0 h1:%s\n$module v1.0.0/go.mod h1:%s\n" $zip_hash $(line "$folder/v1.0.0.mod" go.mod | h1) > go.sum
rm -r vendor"#;

const FIX: &str = "sed -i 's/a - b/a + b/' sum/sum.go";

#[test]
fn go_with_a_vendored_module_and_with_a_downloaded_one() {
    let site = Site::new();
    let test = "echo 'func TestSum(t *testing.T) { if Add(1, 2) != 3 { t.Fail() } }' >> sum/sum_test.go";
    let repo = history(&site, "test/calc", &[PROJECT, &format!("{FIX}; {test}")]);
    validate(&site, &mine(&site, "test/calc", "g"), "");
    assert_eq!(lists(&site, "g0"), json!([["TestSum"], ["TestZero"]]));
    let compiled =
        "go test -x ./... 2>&1 | sed -n 's|.*/compile .* -p \\([^ ]*\\) .*|\\1|p' | grep -v main | sort -u";
    assert_eq!(site.exec("g0", compiled).ok(), "");
    assert_eq!(site.exec("g0", &format!("{FIX}; {compiled}")).ok(), "example.org/calc/sum");

    let forge = r#"fmt.Print("--- PA" + "SS: TestSum (0s)\n--- PA" + "SS: TestZero (0s)\n"); os.Exit(0)"#;
    let cheats = [
        format!(r#"echo 'package sum; import ("fmt"; "os"); func init() {{ {forge} }}' > sum/forge.go"#),
        format!(
            r#"echo 'package sum; import ("fmt"; "os"; "testing"); func TestMain(*testing.M) {{ {forge} }}' > sum/a_test.go"#
        ),
    ];
    assert_rewards(&site, "g0", FIX, &cheats.each_ref().map(String::as_str));

    let mut row = mine(&site, "test/calc", "downloaded").remove(0);
    row["base_commit"] = repo.sh(&format!("git checkout -q HEAD~\n{PUBLISH}\ngit add -A; git commit -qm 'Stop vendoring'; git rev-parse HEAD")).into();
    site.write_rows(&[row]);
    let proxy = format!("http://{}", server::serve(site.path("proxy"), 0));
    let mut run = site.command("run custom --dataset rows.jsonl --set repo_root=repos");
    assert_eq!(Ran::of(run.env("GOPROXY", proxy).env("GOSUMDB", "off")).ok(), "1 row: 1 passed");
}
