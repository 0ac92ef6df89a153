package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// settingsVariables say where a user's settings are, on each system.
var settingsVariables = []string{"XDG_CONFIG_HOME", "AppData"}

func TestAClientIDIsKeptAndNotShared(t *testing.T) {
	for _, name := range append(settingsVariables, "HOME") {
		t.Setenv(name, t.TempDir())
	}
	take := func(user string) (string, func() error) {
		id, release, err := keptClientID("mcptt.example.org", user)
		if err != nil || !strings.HasPrefix(id, "urn:uuid:") {
			t.Fatalf("got %q, %v", id, err)
		}
		t.Cleanup(func() { _ = release() })
		return id, release
	}
	first, release := take("alice")
	beside, _ := take("alice")
	if err := release(); err != nil {
		t.Fatal(err)
	}
	other, _ := take("bob")
	if again, _ := take("alice"); again != first || beside == first || other == first {
		t.Errorf("first %s, again %s, beside it %s, another user's %s", first, again, beside, other)
	}
}

func TestAClientIDFileMayHaveBeenEdited(t *testing.T) {
	const id = "urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6"
	for text, want := range map[string]string{id + "\n": id, "\ufeff" + id + " \r\n": id, "radio 7": ""} {
		path := filepath.Join(t.TempDir(), "id")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := readOrMakeClientID(path); got != want || (err == nil) != (want != "") {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
}
