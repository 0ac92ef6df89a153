package fuzzer_test

import (
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/fuzzer"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

func oneRound(t *testing.T, opener fuzzer.Opener, kind generate.Kind) *fuzzer.Report {
	t.Helper()
	r := run(t, fuzzer.Config{Open: opener.Open, Seed: 1, Kinds: []generate.Kind{kind}, Rounds: 1, Duration: time.Hour, Rate: 1000,
		Patience: 30 * time.Second, Progress: t.Output()})
	if r.Failure != nil {
		t.Fatal(r.Failure)
	}
	return r
}

func TestAClientIsAuthorisedForShortData(t *testing.T) {
	t.Parallel()
	for _, protected := range []bool{false, true} {
		r := oneRound(t, fuzzer.Opener{File: self.Target(false), Client: true, Protected: protected, Program: self.Client()}, generate.ShortData)
		if r.Statuses[480] > 0 || r.Statuses[488] > 2 || r.Statuses[200] < 15 {
			t.Errorf("protected %v: %v", protected, r.Stats)
		}
	}
}

// A robot reads the prompt, and switches our client on with what that and the target file say.
type robot struct {
	client  *line.Program
	prompts []string
}

func (r *robot) Write(prompt []byte) (int, error) {
	r.prompts = append(r.prompts, string(prompt))
	if told := regexp.MustCompile(`\((.*)\)\.\n$`).FindSubmatch(prompt); told != nil && len(r.prompts) == 1 {
		v, c := keytest.Must(line.Parse("1 start "+string(told[1]))).Values, target.Default().Client
		maps.Copy(v, line.With("certificate", string(keytest.Must(os.ReadFile(v["certificate"]))),
			"public-id", c.PublicID, "private-id", c.PrivateID, "client-id", c.ClientID, "username", c.Username, "password", c.Password,
			"k", fmt.Sprintf("%x", c.SIM.K), "op", fmt.Sprintf("%x", c.SIM.OP)))
		r.client.Ask(line.Start.Word, v)
	}
	return len(prompt), nil
}

func TestAPersonOnlySwitchesTheClientOn(t *testing.T) {
	t.Parallel()
	typed, keyboard := io.Pipe()
	defer keyboard.Close()
	person := &robot{client: line.Launch(t.Context(), self.Client(), func(string) {}, func() {})}
	defer person.client.Close()
	r := oneRound(t, fuzzer.Opener{File: self.Target(false), Client: true, Person: line.NewPerson(typed, person)}, generate.Floor)
	if len(person.prompts) != 1 || !strings.Contains(person.prompts[0], line.Start.Text) || r.Controls[floor.TypeAck] == 0 {
		t.Errorf("%q, %v", person.prompts, r.Stats)
	}
}
