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
	source, err := os.ReadFile("arith_amd64.s")
	if err != nil {
		t.Fatal(err)
	}
	suspect := regexp.MustCompile(`(?m)^\t(J\w+|CALL|LOOP\w*|I?DIV\w*|\w*(GATHER|SCATTER)\w*)\b.*|\(\w+\*\d\)`)
	found := strings.Fields(strings.Join(suspect.FindAllString(string(source), -1), " "))
	if !slices.Equal(found, []string{"JNZ", "next"}) {
		t.Errorf("found %q", found)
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
