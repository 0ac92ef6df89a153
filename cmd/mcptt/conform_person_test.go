package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// startCommand runs mcptt as another process. All that it writes goes to the screen.
func startCommand(t *testing.T, screen io.Writer, args ...string) (*exec.Cmd, io.Writer) {
	cmd := exec.CommandContext(t.Context(), must(os.Executable()), args...)
	cmd.Stdout, cmd.Stderr = screen, screen
	keyboard := must(cmd.StdinPipe())
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	return cmd, keyboard
}

// The example of the guide, with the test as the person.
func TestConformPassesTheTerminalRadio(t *testing.T) {
	t.Setenv(asCommand, "1")
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	guide := must(os.ReadFile("../../docs/conform.md"))
	file := regexp.MustCompile("(?s)the terminal radio.*?```yaml\n(.*?)```").FindSubmatch(guide)[1]
	path := tempFile(t, "target.yaml", append(file, "user: {lacks: speak}\n"...))
	prompts, screen, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer prompts.Close()
	tool, answers := startCommand(t, screen, "conform", "--target", path, "client/6.2.3")
	screen.Close()
	fmt.Fprint(answers, strings.Repeat("y\n", 20))

	var (
		seen     strings.Builder
		commands io.Writer
	)
	settings := regexp.MustCompile(`certificate=(.+) initial-config=(\S+) protected=\w+ proxy=(\S+)\)`)
	for lines := bufio.NewScanner(io.TeeReader(prompts, &seen)); lines.Scan(); {
		switch v := settings.FindStringSubmatch(lines.Text()); {
		case v != nil:
			var radio *exec.Cmd
			radio, commands = startCommand(t, nil, "client", "--ca", v[1], "--server", v[2], "--proxy", v[3], "--user", "user-a",
				"--password", "p&ss word", "--record", filepath.Join(t.TempDir(), "heard.awb")) // for AMR-WB without its libraries
			t.Cleanup(func() { _ = radio.Wait() }) // it is killed
		case strings.Contains(lines.Text(), "> Place a call"):
			fmt.Fprintln(commands, "call user-b duplex")
		case strings.Contains(lines.Text(), "> Leave the call"):
			fmt.Fprintln(commands, "hangup")
		}
	}
	if err := tool.Wait(); err != nil || !strings.Contains(seen.String(), "1 case: 1 pass") || strings.Contains(seen.String(), "warning") {
		t.Errorf("%v after\n%s", err, &seen)
	}
}
