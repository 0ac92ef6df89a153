package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/go-mcptt/mcptt/internal/tool/explain"
	"github.com/go-mcptt/mcptt/internal/tool/radio"
)

// A panel is the radio's keys and screen.
type panel interface {
	radio.Display
	// operate carries out commands until the input or ctx ends.
	operate(ctx context.Context, r *radio.Radio) error
	// warn shows a line that is no part of a script's output. Any goroutine may call it.
	warn(line string)
	close() error
}

func openPanel(c console) (panel, error) {
	keyboard, screen := terminal(c.in), terminal(c.out)
	if keyboard == nil || screen == nil {
		return script{console: c, typed: keyboard != nil}, nil
	}
	state, err := term.MakeRaw(int(keyboard.Fd()))
	if err != nil {
		return nil, err
	}
	return &keys{keyboard: keyboard, screen: screen, state: state, editor: term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{keyboard, screen}, "")}, nil
}

// A script is commands from a file or a pipe, each of which finishes before the next.
type script struct {
	console
	typed bool // by a person whose output is redirected, so a mistake does not end it
}

func (s script) Print(line string) { fmt.Fprintln(s.out, line) }
func (s script) warn(line string)  { fmt.Fprintln(s.err, line) }
func (script) Prompt(string)       {}
func (script) close() error        { return nil }

func (s script) operate(ctx context.Context, r *radio.Radio) error {
	lines := bufio.NewScanner(transform.NewReader(s.in, unicode.BOMOverride(transform.Nop)))
	next := func() (string, error) {
		if lines.Scan() {
			return lines.Text(), nil
		} else if err := lines.Err(); err != nil {
			return "", err
		}
		return "", io.EOF
	}
	for number := 1; ; number++ {
		line, err := interruptible(ctx, next)
		if ctx.Err() != nil || errors.Is(err, io.EOF) {
			return nil
		}
		for command := range strings.SplitSeq(line, "\r") { // some editors end lines so
			if err == nil {
				err = r.Do(ctx, command)
			}
		}
		switch {
		case errors.Is(err, radio.ErrQuit):
			return nil
		case err != nil && ctx.Err() != nil:
			return fmt.Errorf("line %d: interrupted", number)
		case err != nil && s.typed && line != "":
			s.complain("mcptt client", err)
		case err != nil:
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
}

// keys is a person at a terminal. Events appear above the line that they are typing.
type keys struct {
	keyboard, screen *os.File
	state            *term.State
	editor           *term.Terminal
	prompt           string
}

func (k *keys) Print(line string) {
	if width, height, err := term.GetSize(int(k.screen.Fd())); err == nil && width > 0 {
		_ = k.editor.SetSize(width, height) // a broken terminal also ends the input
	}
	fmt.Fprintln(k.editor, time.Now().Format(time.TimeOnly), line)
}

func (k *keys) Prompt(text string) {
	if text != k.prompt {
		k.prompt = text
		k.editor.SetPrompt(text)
		_, _ = k.editor.Write(nil) // redraws
	}
}

func (k *keys) close() error {
	k.Prompt("")
	return term.Restore(int(k.keyboard.Fd()), k.state)
}

// patience is how long a command holds up the next. One that takes longer, such as
// playing a file, goes on beside it: an emergency must not wait.
const patience = 500 * time.Millisecond

func (k *keys) operate(ctx context.Context, r *radio.Radio) error {
	ctx, quit := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer quit()
	k.Print(`"help" lists the commands. In a call, Enter pushes to talk and releases. Ctrl-D quits.`)
	for {
		line, err := interruptible(ctx, k.editor.ReadLine)
		if ctx.Err() != nil || errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if line == "" {
			line = r.Button()
		}
		done := make(chan struct{})
		running.Go(func() {
			defer close(done)
			if err := r.Do(ctx, line); errors.Is(err, radio.ErrQuit) {
				quit()
			} else if err != nil && ctx.Err() == nil {
				k.Print(explain.Printable(err.Error()))
			}
		})
		select {
		case <-done:
		case <-time.After(patience):
		}
	}
}

func (k *keys) warn(line string) { fmt.Fprintln(k.editor, line) }
