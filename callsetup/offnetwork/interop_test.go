//go:build interop

package offnetwork

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// Each clause of the text that starts from a state is in the table, with the states that its first sentence names.
func TestTheTableHasEveryTransitionOfTheText(t *testing.T) {
	text, table := string(reference.Read(t, "reference", "3gpp", "ts24.379.txt")), transitionTable()
	clauses := regexp.MustCompile(`(?m)^#+ ((?:10\.2\.[23]\.4|10\.3\.2\.4|11\.2\.[23]\.4|12\.2\.3)\.\S+) .*\n((?:When in|In the|For the).*)`)
	found := 0
	for _, match := range clauses.FindAllStringSubmatch(text, -1) {
		found++
		clause, sentence := match[1], match[2]
		for _, state := range regexp.MustCompile(`\b[STBPQE]\d:`).FindAllString(sentence, -1) {
			if !slices.Contains(table[clause].from, strings.TrimSuffix(state, ":")) {
				t.Errorf("the table lacks %s from %s", clause, state)
			}
		}
	}
	if shortData := 9; found != len(table)-shortData {
		t.Errorf("the text has %d transitions, and the table %d", found, len(table)-shortData)
	}
}
