package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func Example() {
	main()
	// Output:
	// Alice is registered
	// Alice has the key of sip:fire@example.org
	// Bob hears sip:alice@example.org - encrypted: true
	// OPTIONS: Served By The Application
}

func TestTheProgramIsShortAndUsesOnlyPublicPackages(t *testing.T) {
	files, err := filepath.Glob("*.go")
	if err != nil || !slices.Equal(files, []string{"main.go", "main_test.go"}) {
		t.Fatalf("the program is in %q, want main.go alone: %v", files, err)
	}
	source, err := os.ReadFile("main.go")
	if err != nil {
		t.Fatal(err)
	}
	lines := slices.Collect(strings.Lines(string(source)))
	if len(lines) > 200 {
		t.Errorf("%d lines, want at most 200", len(lines))
	}
	for i, line := range lines {
		if len(line) > 141 || strings.Contains(line, "/internal") {
			t.Errorf("line %d is past 140 columns or names an internal package: %s", i+1, line)
		}
	}
}
