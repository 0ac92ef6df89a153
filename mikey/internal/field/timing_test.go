package field

import (
	"go/build"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// The one branch allowed is the loop of lookup, which counts the table's entries.
func TestAssemblyNeitherBranchesNorIndexes(t *testing.T) {
	for file, rule := range map[string]struct{ suspect, allowed string }{
		"arith_amd64.s": {`(?m)^\t(J\w+|CALL|LOOP\w*|I?DIV\w*|\w*(GATHER|SCATTER)\w*)\b.*|\(\w+\*\d\)`, "JNZ next"},
		"arith_arm64.s": {`(?m)^\t(B\w*|JMP|CALL|[CT]BN?Z\w*|[SU]DIV\w*|V?TB[LX])\b.*|\)\(`, "CBNZ R2, next"},
	} {
		source, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		found := strings.Fields(strings.Join(regexp.MustCompile(rule.suspect).FindAllString(string(source), -1), " "))
		if strings.Join(found, " ") != rule.allowed {
			t.Errorf("%s has %q", file, found)
		}
	}
}

// The time of math/big depends on the numbers it is given.
func TestSecretsNeverMeetMathBig(t *testing.T) {
	for _, dir := range []string{".", "../curve", "../modinv", "../p256scalar", "../secret", "../../sakke", "../../eccsi"} {
		pkg, err := build.ImportDir(dir, 0)
		if err != nil {
			t.Fatal(err)
		}
		if slices.Contains(pkg.Imports, "math/big") {
			t.Errorf("package %s imports math/big", pkg.Name)
		}
	}
}
