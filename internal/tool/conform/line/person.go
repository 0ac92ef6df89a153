package line

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
)

// A Person works the implementation by hand, and is asked at a prompt.
type Person struct {
	out     io.Writer
	answers chan string
	gone    atomic.Bool
}

// ErrNobody says that the prompt's input has ended.
var ErrNobody = errors.New("nobody answers at the prompt: its input has ended")

// NewPerson prompts on out, and reads in until it ends.
func NewPerson(in io.Reader, out io.Writer) *Person {
	p := &Person{out: out, answers: make(chan string)}
	go func() {
		defer close(p.answers)
		defer p.gone.Store(true)
		for lines := bufio.NewScanner(in); lines.Scan(); {
			p.answers <- strings.ToLower(strings.TrimSpace(lines.Text()))
		}
	}()
	return p
}

// Gone reports whether the input has ended, and all of it is read.
func (p *Person) Gone() bool { return p.gone.Load() }

func details(values Values) string {
	if text := values.String(); text != "" {
		return " (" + text + ")"
	}
	return ""
}

func (p *Person) read(ctx context.Context) (string, error) {
	select {
	case answer, ok := <-p.answers:
		if !ok {
			return "", ErrNobody
		}
		return answer, nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// Instruct asks for an action. It waits only for one that shows in no message: during
// any other the script must go on, to answer what the implementation sends.
func (p *Person) Instruct(ctx context.Context, t Term, values Values) error {
	if !t.Confirm {
		fmt.Fprintf(p.out, "  > %s%s.\n", t.Text, details(values))
		return nil
	}
	fmt.Fprintf(p.out, "  > %s%s, then press Enter. ", t.Text, details(values))
	_, err := p.read(ctx)
	return err
}

// Question returns OK for yes, Failed for no, and Unsupported if the person cannot tell.
func (p *Person) Question(ctx context.Context, text string, values Values) (Word, error) {
	for {
		fmt.Fprintf(p.out, "  ? %s%s? [y]es, [n]o, [s]kip: ", text, details(values))
		switch answer, err := p.read(ctx); {
		case err != nil:
			return "", err
		case answer == "y" || answer == "yes":
			return OK, nil
		case answer == "n" || answer == "no":
			return Failed, nil
		case answer == "s" || answer == "skip":
			return Unsupported, nil
		}
	}
}
