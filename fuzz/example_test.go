package fuzz_test

import (
	"fmt"
	"testing"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/fuzz"
)

func ExampleKind_Generate() {
	for _, choices := range [][]byte{nil, {17: 1, 18: 0}} {
		c := fuzz.Floor.Generate(choices)
		fmt.Printf("%s, flaw %q, valid %v: %x\n", c.Name, c.Flaw, c.Valid, c.Data)
	}
	// Output:
	// Floor Request, flaw "", valid true: 80cc00025eed5eed4d435054
	// Floor Request, flaw "unknown-field 150", valid true: 80cc00035eed5eed4d43505496020000
}

// Put your own parser in the place of floor.Parse.
func FuzzFloorParser(f *testing.F) {
	for choices := range fuzz.Seeds(100) {
		f.Add(choices)
	}
	f.Fuzz(func(t *testing.T, choices []byte) {
		c := fuzz.Floor.Generate(choices)
		if _, err := floor.Parse(c.Data); err != nil && c.Valid {
			t.Errorf("%s %s is refused: %v", c.Name, c.Flaw, err)
		}
	})
}
