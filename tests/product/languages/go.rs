use serde_json::json;

use super::{assert_rewards, history, lists, mine, validate};
use crate::support::Site;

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

const FIX: &str = "sed -i 's/a - b/a + b/' sum/sum.go";

#[test]
fn go_with_a_vendored_module() {
    let site = Site::new();
    let test = "echo 'func TestSum(t *testing.T) { if Add(1, 2) != 3 { t.Fail() } }' >> sum/sum_test.go";
    history(&site, "test/calc", &[PROJECT, &format!("{FIX}; {test}")]);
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
}
