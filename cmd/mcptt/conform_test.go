package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestConformListsTheCases(t *testing.T) {
	r := mcptt(t, "", "conform", "--list").exits(0).prints("client/6.1.1.1   Pre-arranged call", "server/6.2.7", "mcdata/5.3")
	if n := strings.Count(r.out, "\n"); n != 94 {
		t.Errorf("%d cases", n)
	}
}

func TestConformWritesATargetFileOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "target.yaml")
	mcptt(t, "", "conform", "--init", path).exits(0)
	mcptt(t, "", "conform", "--init").exits(0).prints(string(must(os.ReadFile(path))))
	mcptt(t, "", "conform", "--init", "--target", path).exits(1).complains("exists already")
	mcptt(t, "", "conform", "--target", path, "--parallel", "2").exits(2).complains("no fixed port")
}

func TestConformRefusesMistakes(t *testing.T) {
	mcptt(t, "", "conform").exits(2).complains("give one of")
	mcptt(t, "", "conform", "--self", "--list").exits(2)
	mcptt(t, "", "conform", "--self", "client/9").exits(2).complains(`there is no case "client/9"`)
	path := tempFile(t, "target.yaml", []byte("version: 1\nclient:\n  colour: red\n"))
	mcptt(t, "", "conform", "--target", path).exits(1).complains(`target.yaml:3: client: unknown key "colour"`)
	path = tempFile(t, "target.yaml", []byte("version: 1\nclient:\nuser: {program: ./adapter}\n"))
	mcptt(t, "", "conform", "--target", path).exits(1).complains("target.yaml: user.program:", filepath.Join(filepath.Dir(path), "adapter"))
}

// The quick selection. Each of its steps waits for the one before, so a busy machine only makes it slower.
func TestConformPassesOurClientAsAnotherProcess(t *testing.T) {
	t.Setenv(asCommand, "1")
	mcptt(t, "", "conform", "--self", "client/5.1", "client/6.1.1.3", "client/6.1.1.5", "client/6.2.4").exits(0).
		prints("[4/4] pass", "4 cases: 4 pass, 0 fail")
}

func TestConformGoesOnAfterAFailure(t *testing.T) {
	t.Setenv(asCommand, "1")
	file := fmt.Sprintf("version: 1\nprotection: clear\nclient:\noptions: {private_calls: no}\nuser:\n  program: [%q, conform, --agent, nobody]\n", must(os.Executable()))
	mcptt(t, "", "conform", "--target", tempFile(t, "target.yaml", []byte(file)), "client/6.1.1.3", "client/6.2.4").exits(1).
		prints("[1/2] inconclusive", "the program has ended: exit status 1", `there is no end "nobody"`, "[2/2] not applicable")
}
