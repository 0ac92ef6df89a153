//go:build interop

package main

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func TestInteropSystemdTakesTheUnit(t *testing.T) {
	text := string(must(os.ReadFile("../../deploy/mcptt.service")))
	// It wants the program to exist, and only warns of a key that it does not know.
	unit := tempFile(t, "mcptt.service", []byte(strings.ReplaceAll(text, "/usr/local/bin/mcptt", must(os.Executable()))))
	out, err := exec.Command(reference.Tool(t, "systemd-analyze"), "verify", unit).CombinedOutput()
	if err != nil || strings.Contains(string(out), "mcptt.service") {
		t.Errorf("%v\n%s", err, out)
	}
	commands := regexp.MustCompile(`(?m)^Exec\w+=\S+ (.*)`).FindAllStringSubmatch(text, -1)
	for _, line := range commands {
		mcptt(t, "", append(strings.Fields(line[1]), "-h")...).exits(0) // it has the flags before that
	}
	if len(commands) != 2 {
		t.Errorf("the unit has the commands %q", commands)
	}
}

func TestInteropTheFilterCriterionFitsTheCxSchema(t *testing.T) {
	const schema = "/usr/share/doc/kamailio/examples/ims/scscf/CxDataType_Rel8.xsd"
	runTool(t, exec.Command(reference.Tool(t, "xmllint"), "--noout", "--nonet", "--schema", schema, "../../deploy/ifc.xml"))
}
