package conform

import (
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// A robot reads the prompt, works our client as it is told, and gives one answer to all questions.
type robot struct {
	t        *testing.T
	client   *line.Program
	keyboard io.Writer
	answer   string
	screen   strings.Builder
}

var instruction = regexp.MustCompile(`^  > (.*?)(?: \((.*)\))?\.\n$`)

func (r *robot) Write(prompt []byte) (int, error) {
	r.screen.Write(prompt)
	parts := instruction.FindStringSubmatch(string(prompt))
	if parts == nil {
		go fmt.Fprintln(r.keyboard, r.answer)
		return len(prompt), nil
	}
	for _, term := range line.Vocabulary {
		if term.Text == parts[1] {
			request, err := line.Parse("1 request " + parts[2])
			if err != nil {
				r.t.Error(err)
			}
			r.client.Ask(term.Word, r.complete(term, request.Values))
			break
		}
	}
	return len(prompt), nil
}

// complete adds what a person knows without being told.
func (r *robot) complete(term line.Term, v line.Values) line.Values {
	switch c := target.Default().Client; term {
	case line.Speak:
		v["frame"] = strings.Repeat("50", 17)
	case line.Start:
		certificate, err := os.ReadFile(v["certificate"])
		if err != nil {
			r.t.Error(err)
		}
		maps.Copy(v, line.With("certificate", string(certificate), "public-id", c.PublicID, "private-id", c.PrivateID, "client-id", c.ClientID,
			"username", c.Username, "password", c.Password, "k", fmt.Sprintf("%x", c.SIM.K), "op", fmt.Sprintf("%x", c.SIM.OP)))
	}
	return v
}

func TestAPersonTakesTheUsersSteps(t *testing.T) {
	play := func(t *testing.T, answer string) (*Result, string) {
		typed, keyboard := io.Pipe()
		defer keyboard.Close()
		r := &robot{t: t, keyboard: keyboard, answer: answer, client: line.Launch(t.Context(), self.Client(), func(string) {}, func() {})}
		defer r.client.Close()
		return playClient(t, "client/6.1.1.3", Plan{Person: line.NewPerson(typed, r)}), r.screen.String()
	}
	together(t, map[string]func(*testing.T){
		"yes": func(t *testing.T) {
			result, screen := play(t, "what?\n Y ")
			expectVerdicts(t, result, sim.Pass)
			expectText(t, result, "not checked: the state show-emergency")
			for _, want := range []string{"> Place a call (", "> Release the talk key.", "? Is the user told that nobody talks? [y]es"} {
				if !strings.Contains(screen, want) {
					t.Errorf("no %q in\n%s", want, screen)
				}
			}
		},
		"nobody": func(t *testing.T) {
			person := line.NewPerson(strings.NewReader(""), io.Discard)
			for !person.Gone() {
				runtime.Gosched()
			}
			result := playClient(t, "client/6.1.1.3", Plan{Person: person})
			expectVerdicts(t, result, sim.Inconclusive)
			expectText(t, result, "nobody answers at the prompt")
		},
		"no": func(t *testing.T) {
			result, _ := play(t, "n")
			expectVerdicts(t, result, sim.Fail, sim.Fail, sim.Fail)
			expectText(t, result, "the person at the prompt says otherwise")
		},
	})
}
