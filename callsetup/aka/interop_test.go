//go:build interop

package aka

import (
	"crypto/rand"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func TestOsmocomAgrees(t *testing.T) {
	tool := reference.Tool(t, "osmo-auc-gen")
	for i := range uint64(20) {
		var k, op, random block
		for _, b := range []*block{&k, &op, &random} {
			rand.Read(b[:])
		}
		expect := func(args string, lines ...string) {
			t.Helper()
			args = fmt.Sprintf("-3 -a MILENAGE -k %x -O %x -r %x -f 8000 %s", k, op, random, args)
			out, err := exec.Command(tool, strings.Fields(args)...).CombinedOutput()
			for _, line := range lines {
				if err != nil || !strings.Contains(string(out), line+"\n") {
					t.Fatalf("%s: %v: no %q in\n%s", args, err, line, out)
				}
			}
		}
		keys, sequence := NewKeys(k, op), (i*i*i+1)<<10
		c, a := keys.Challenge(random, sequence, 0x8000)
		expect(fmt.Sprint("-s ", sequence),
			fmt.Sprintf("AUTN:\t%x", c.AUTN), fmt.Sprintf("RES:\t%x", a.RES), fmt.Sprintf("CK:\t%x", a.CK), fmt.Sprintf("IK:\t%x", a.IK))

		ahead, err := (&SoftSIM{Keys: keys, Sequence: sequence + 640}).Authenticate(c)
		if err != nil {
			t.Fatal(err)
		}
		expect(fmt.Sprintf("-A %x", ahead.AUTS), fmt.Sprint("SQN.MS:\t", sequence+640))
	}
}
