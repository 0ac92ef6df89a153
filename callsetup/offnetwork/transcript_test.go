package offnetwork

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var update = flag.Bool("update", false, "write the outputs in the transcripts")

// transitions are those of TS 24.379 and TS 24.282: each clause, the states that it starts from, and those that it may end in.
// A transcript must play each from every one of its states. "=" is the state that it started from.
const transitions = `
10.2.2.4.2.1 S1 S2 | 10.2.2.4.2.2 S2 S2 | 10.2.2.4.2.3 S3 S3
10.2.2.4.3.1 S2 S3 | 10.2.2.4.3.2 S2 S3 | 10.2.2.4.3.3 S1 S3,S4,S5 | 10.2.2.4.3.4 S5 S3 | 10.2.2.4.3.5 S4 S3
10.2.2.4.3.6 S3 S3 | 10.2.2.4.3.7 S4,S5 S6 | 10.2.2.4.3.8 S4,S5 S6 | 10.2.2.4.4.1 S3 S3 | 10.2.2.4.4.2 S3 S3
10.2.2.4.5.1 S3,S4,S5 S6 | 10.2.2.4.5.2 S6 S6 | 10.2.2.4.5.3 S6 S3 | 10.2.2.4.5.4 S6 S1 | 10.2.2.4.5.5 S2 S7
10.2.2.4.5.6 S7 S2 | 10.2.2.4.5.7 S7 S6 | 10.2.2.4.5.8 S7 S1 | 10.2.2.4.5.9 S3 S6 | 10.2.2.4.6.1 S3 S3

10.2.3.4.2 T0 T0 | 10.2.3.4.3 T0 T1,T2,T3 | 10.2.3.4.4 T0 T0 | 10.2.3.4.5 T0 T1,T2,T3 | 10.2.3.4.6 T0 T1,T2,T3
10.2.3.4.7.1 T2,T3 T1,T3 | 10.2.3.4.7.2 T1,T2,T3 T1,T2,T3
10.2.3.4.8.1 T1 T2 | 10.2.3.4.8.2 T2 T2 | 10.2.3.4.8.3 T1 T2 | 10.2.3.4.8.4 T3 T2 | 10.2.3.4.8.5 T2 T2 | 10.2.3.4.8.6 T3 T2
10.2.3.4.8.8 T1 T2 | 10.2.3.4.8.9 T3 T2 | 10.2.3.4.9 T1,T2,T3 T1,T2,T3 | 10.2.3.4.10 T1,T2,T3 T0 | 10.2.3.4.11 T0 T0

10.3.2.4.1 B1 B2 | 10.3.2.4.2 B1 B2,B3 | 10.3.2.4.3 B3 B2 | 10.3.2.4.4 B3 B4 | 10.3.2.4.5 B3 B4 | 10.3.2.4.6 B2 B4
10.3.2.4.7 B2 B1 | 10.3.2.4.8 B2,B4 B1 | 10.3.2.4.9 B2 B2 | 10.3.2.4.10 B4 B4 | 10.3.2.4.11 B2,B4 B1 | 10.3.2.4.12 B2 B2
10.3.2.4.13 B3 B1

11.2.2.4.2.1 P0,P1 P2 | 11.2.2.4.2.2 P2 P2 | 11.2.2.4.2.3 P2 P2 | 11.2.2.4.2.4 P2 P1 | 11.2.2.4.2.5 P2 P2 | 11.2.2.4.2.6 P2 P1
11.2.2.4.2.7 P2 P1 | 11.2.2.4.2.8 P2 P4 | 11.2.2.4.2.9 P2 P3
11.2.2.4.3.1 P0,P1 P1 | 11.2.2.4.3.2 P0,P1 P5 | 11.2.2.4.3.3 P5 P5 | 11.2.2.4.3.4 P5 P4 | 11.2.2.4.3.5 P5 P1
11.2.2.4.4.1 P0,P1 P5 | 11.2.2.4.4.2 P5 P1 | 11.2.2.4.4.3 P5 P5 | 11.2.2.4.4.4 P5 P5 | 11.2.2.4.4.5 P5 P4 | 11.2.2.4.4.6 P5 P1
11.2.2.4.4.7 P5 P1 | 11.2.2.4.4.8 P5,P1 P1
11.2.2.4.5.1 P4 P3 | 11.2.2.4.5.2 P3 P3 | 11.2.2.4.5.3 P3 P1 | 11.2.2.4.5.4 P4 P1 | 11.2.2.4.5.5 P3 P1 | 11.2.2.4.5.6 P4 P1
11.2.2.4.5.7 P1 P0 | 11.2.2.4.5.8 P4 P1 | 11.2.2.4.5.9 P4 P1

11.2.3.4.2 Q0 Q0 | 11.2.3.4.3 Q0 Q0 | 11.2.3.4.4 Q0 Q1,Q2
11.2.3.4.5.1 Q1 Q2 | 11.2.3.4.5.2 Q2 Q2 | 11.2.3.4.5.3 Q2 Q2 | 11.2.3.4.5.4 Q2 Q1 | 11.2.3.4.5.5 Q2 Q0 | 11.2.3.4.5.6 Q1,Q2 Q1,Q2
11.2.3.4.6.1 Q2 Q1 | 11.2.3.4.6.2 Q1 Q1 | 11.2.3.4.6.3 Q1 Q1 | 11.2.3.4.6.4 Q1 Q0 | 11.2.3.4.6.5 Q1,Q2 Q1
11.2.3.4.6A Q2 Q1 | 11.2.3.4.7 Q1,Q2 Q0 | 11.2.3.4.7A Q1 Q1

12.2.3.1 E1 E2 | 12.2.3.2 E2 E2 | 12.2.3.3 E1,E2 = | 12.2.3.4 E1,E2 = | 12.2.3.5 E2 E1 | 12.2.3.6 E1,E2 = | 12.2.3.7 E1,E2 =

24.282/9.3.2.2 - - | 24.282/9.3.2.3 - - | 24.282/9.3.2.4 - - | 24.282/9.3.2.5 - - | 24.282/9.3.2.6 - -
24.282/12.3.2 - - | 24.282/12.3.3 - - | 24.282/12.3.4 - - | 24.282/12.3.5 - -`

type transition struct{ from, to []string }

func transitionTable() map[string]transition {
	table := map[string]transition{}
	for row := range slices.Chunk(strings.Fields(strings.ReplaceAll(transitions, "|", "")), 3) {
		table[strings.Replace(row[0], "/", " ", 1)] = transition{strings.Split(row[1], ","), strings.Split(row[2], ",")}
	}
	return table
}

func TestTranscripts(t *testing.T) {
	table, played := transitionTable(), map[string]bool{}
	files, _ := filepath.Glob("testdata/*.txt")
	for _, file := range files {
		want, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		s := newScript(t)
		if filepath.Base(file) != "departures.txt" {
			s.played = func(clause, from, to string) {
				played[clause+" "+from], played[clause+" > "+to] = true, true
				if row := table[clause]; !slices.Contains(row.to, to) && (!slices.Contains(row.to, "=") || from != to) {
					t.Errorf("%s: %s ends in %s, want %v", file, clause, to, row.to)
				}
			}
		}
		got := play(s, string(want))
		if *update {
			err = os.WriteFile(file, []byte(got), 0o644)
		} else if diff := cmp.Diff(string(want), got); diff != "" {
			t.Errorf("%s:\n%s", file, diff)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	for clause, row := range table {
		for _, from := range row.from {
			if !played[clause+" "+from] {
				t.Errorf("no transcript plays %s from %s", clause, from)
			}
		}
		for _, to := range row.to {
			if to != "=" && !played[clause+" > "+to] {
				t.Errorf("no transcript plays %s to %s", clause, to)
			}
		}
	}
}

func play(s *script, transcript string) string {
	var got strings.Builder
	for line := range strings.Lines(strings.ReplaceAll(transcript, "\r", "")) {
		if strings.HasPrefix(line, " ") {
			continue
		}
		got.WriteString(line)
		if s.lines = nil; line != "\n" && line[0] != '#' {
			s.do(line)
		}
		for _, output := range s.lines {
			got.WriteString("  " + output + "\n")
		}
		if s.ports != len(s.m.calls) {
			s.t.Errorf("after %q %d calls have %d sets of ports", line, len(s.m.calls), s.ports)
		}
	}
	return got.String()
}
