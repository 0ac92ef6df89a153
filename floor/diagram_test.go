package floor_test

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	. "github.com/go-mcptt/mcptt/floor"
)

// undrawn reports the changes that every state has: the end of the call, of a
// member's part in it, or of the session.
func (e edge) undrawn() bool {
	return e.to == "Releasing" && e.machine != "participant" || e.to == "Start-stop"
}

// omits reports the labels that would be on arrows from every state.
func (e edge) omits(label string) bool {
	return label == "CallEnding" || label == "Established" && e.from != "Start-stop"
}

func diagram(machine string, edges map[edge][]string) string {
	id := func(state string) string {
		if state == "Start-stop" {
			return "[*]"
		}
		return strings.NewReplacer(" ", "_", "-", "_", ":", "").Replace(state)
	}
	lines := map[string]bool{}
	for e, labels := range edges {
		if labels = slices.DeleteFunc(slices.Clone(labels), e.omits); e.machine == machine && !e.undrawn() && len(labels) > 0 {
			lines[fmt.Sprintf("%s --> %s: %s", id(e.from), id(e.to), strings.Join(slices.Sorted(slices.Values(labels)), ", "))] = true
			lines[fmt.Sprintf("state %q as %s", e.to, id(e.to))] = true
		}
	}
	sorted := slices.Sorted(maps.Keys(lines))
	states := slices.IndexFunc(sorted, func(line string) bool { return strings.HasPrefix(line, "state ") })
	return "```mermaid\nstateDiagram-v2\n    %% " + machine + "\n    " + strings.Join(slices.Concat(sorted[states:], sorted[:states]), "\n    ") + "\n```"
}

// TestDiagrams draws the manual's diagrams from what the machines did in the
// transcripts, and checks that arbitrary events find no arrow that they lack.
func TestDiagrams(t *testing.T) {
	const path = "../docs/floor-reference.md"
	p, _, _ := playAll(t)
	stored := strings.ReplaceAll(string(must(os.ReadFile(path))), "\r", "")
	block := regexp.MustCompile("(?s)```mermaid\nstateDiagram-v2\n    %% ([a-z ]+)\n.*?```")
	drawn := block.ReplaceAllStringFunc(stored, func(old string) string { return diagram(block.FindStringSubmatch(old)[1], p.edges) })
	if *update {
		if err := os.WriteFile(path, []byte(drawn), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if diff := cmp.Diff(stored, drawn); diff != "" || len(block.FindAllString(stored, -1)) != 7 {
		t.Errorf("want seven current diagrams; run go test ./floor -update\n%s", diff)
	}
	for _, s := range subjects {
		for seed := range uint64(*events / 10_000) {
			s.feed(t, noise(seed), func(e edge, ev Event) {
				// These two act on all that was held back, and so may follow several arrows.
				_, answered := ev.(Answered)
				several := answered && e.from == "Start-stop" || ev == Event(ConstituentsReady{})
				_, restarts := ev.(Established) // from any state
				several = several || restarts
				if _, known := p.edges[e]; !known && !several && !e.undrawn() && ev != Event(CallEnding{}) {
					t.Errorf("no transcript has %+v, as by %T", e, ev)
					p.edges[e] = nil
				}
			})
		}
	}
}
