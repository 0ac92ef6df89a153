package fuzzer

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/textio"
)

// A Script is the steps of a round. Its text spells out each message, so it outlives changes to the generators.
type Script []Step

// A Step is one thing that a party does.
type Step struct {
	Party   int
	Verb    verb
	Message generate.Message // to send
	Wait    time.Duration
	Action  action // of a client's user
}

type verb string

const (
	verbCall    verb = "call"
	verbPrivate verb = "private-call"
	verbSession verb = "pre-establish"
	verbRefer   verb = "call-in-session"
	verbHangUp  verb = "hang-up"
	verbMute    verb = "stop-acknowledging"
	verbTalk    verb = "talk"
	verbWait    verb = "wait"
	verbUser    verb = "user"
	verbSend    verb = "send"
)

// Limits on a script that is read.
const (
	maxScriptSize = 16 << 20
	maxWait       = 5 * time.Minute
)

const scriptFormat = "mcptt fuzz script 1"

func (s Step) String() string {
	text := string(rune('a'+s.Party)) + " " + string(s.Verb)
	switch s.Verb {
	case verbWait:
		return text + " " + s.Wait.String()
	case verbUser:
		return text + " " + string(s.Action)
	case verbSend:
		return text + " " + describe(s.Message)
	}
	return text
}

// Text writes the script under a comment.
func (script Script) Text(comment string) []byte {
	b := []byte(scriptFormat + "\n")
	for line := range strings.Lines(comment) {
		b = fmt.Appendf(b, "# %s\n", strings.TrimSpace(strings.Trim(strconv.Quote(strings.TrimSpace(line)), `"`)))
	}
	quote := func(text string) {
		for line := range strings.Lines(text) {
			b = fmt.Appendf(b, "    %s\n", strconv.Quote(line))
		}
	}
	for _, step := range script {
		m := step.Message
		if step.Verb != verbSend {
			b = fmt.Appendf(b, "%v\n", step)
			continue
		}
		b = fmt.Appendf(b, "%c send %s\n", 'a'+step.Party, m.Name)
		for _, line := range [][2]string{
			{"flaw", m.Flaw}, {"damage", string(m.Damage)}, {"is", standing(m)}, {"control", hex.EncodeToString(m.Control)},
			{"mikey", hex.EncodeToString(m.MIKEY)},
		} {
			if line[1] != "" {
				b = fmt.Appendf(b, "  %s %s\n", line[0], line[1])
			}
		}
		quote(m.Head)
		for i, part := range m.Parts {
			b = fmt.Appendf(b, "  part %s\n", part.Type)
			if i == m.Focus && i > 0 {
				b = append(b, "  focus\n"...)
			}
			quote(string(part.Data))
		}
	}
	return b
}

func standing(m generate.Message) string {
	switch {
	case m.Valid:
		return "valid"
	case m.Garbled:
		return "garbled"
	}
	return ""
}

// ReadScript reads what [Script.Text] writes.
func ReadScript(r io.Reader) (script Script, err error) {
	data, err := io.ReadAll(io.LimitReader(r, maxScriptSize+1))
	if err != nil {
		return nil, err
	} else if len(data) > maxScriptSize {
		return nil, fmt.Errorf("a script has at most %d MB", maxScriptSize>>20)
	}
	if data, _, err = textio.Decode(data); err != nil {
		return nil, err
	}
	for i, line := range strings.Split(string(data), "\n") {
		switch line = strings.TrimSpace(line); {
		case i == 0 && line != scriptFormat:
			err = fmt.Errorf("a script starts with %q", scriptFormat)
		case i == 0 || line == "" || line[0] == '#':
		case strings.HasPrefix(line, "a ") || strings.HasPrefix(line, "b "):
			var step Step
			step, err = parseStep(line)
			script = append(script, step)
		case len(script) == 0 || script[len(script)-1].Verb != verbSend:
			err = errors.New(`want a step, which starts with "a" or "b"`)
		default:
			err = parseDetail(&script[len(script)-1].Message, line)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return script, nil
}

func parseStep(line string) (step Step, err error) {
	word, rest, _ := strings.Cut(strings.TrimSpace(line[2:]), " ")
	step = Step{Party: int(line[0] - 'a'), Verb: verb(word)}
	switch step.Verb {
	case verbSend:
		step.Message.Name = cmp.Or(rest, "message")
	case verbWait:
		if step.Wait, err = time.ParseDuration(rest); err == nil && (step.Wait < 0 || step.Wait > maxWait) {
			err = fmt.Errorf("a wait is at most %v", maxWait)
		}
	case verbUser:
		step.Action = action(rest)
		if !slices.Contains(actions, step.Action) {
			err = fmt.Errorf("a user cannot %q", rest)
		}
	case verbCall, verbPrivate, verbSession, verbRefer, verbHangUp, verbMute, verbTalk:
		if rest != "" {
			err = fmt.Errorf("nothing may follow %q", word)
		}
	default:
		err = fmt.Errorf("there is no step %q", word)
	}
	return step, err
}

func parseDetail(m *generate.Message, line string) (err error) {
	word, rest, _ := strings.Cut(line, " ")
	switch {
	case line[0] == '"':
		var text string
		if text, err = strconv.Unquote(line); len(m.Parts) == 0 {
			m.Head += text
		} else {
			m.Parts[len(m.Parts)-1].Data = append(m.Parts[len(m.Parts)-1].Data, text...)
		}
	case word == "part" && rest != "":
		m.Parts = append(m.Parts, generate.Part{Type: rest})
	case line == "focus" && len(m.Parts) > 0:
		m.Focus = len(m.Parts) - 1
	case word == "flaw":
		m.Flaw = rest
	case word == "damage" && slices.Contains(generate.Damages(), generate.Damage(rest)):
		m.Damage = generate.Damage(rest)
	case line == "is valid" || line == "is garbled":
		m.Valid, m.Garbled = rest == "valid", rest == "garbled"
	case word == "control":
		m.Control, err = hex.DecodeString(rest)
	case word == "mikey":
		m.MIKEY, err = hex.DecodeString(rest)
	default:
		err = fmt.Errorf("%.40q says nothing about a message", line)
	}
	return err
}
