package line

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	maxUnread = 10_000 // indications
	// exitWait is how long a program has to end once its input is closed.
	exitWait = 3 * time.Second
)

// A Launcher runs a program on these streams until its input ends or the context does.
type Launcher func(ctx context.Context, in io.Reader, out io.Writer) error

// Command launches another process in a folder. What it writes to standard error goes to stderr.
func Command(arguments []string, folder string, stderr io.Writer) Launcher {
	return func(ctx context.Context, in io.Reader, out io.Writer) error {
		cmd := exec.CommandContext(ctx, arguments[0], arguments[1:]...)
		cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = folder, out, stderr, time.Second
		stdin, err := cmd.StdinPipe() // with cmd.Stdin, Wait would outlast a program that ends early
		if err != nil {
			return err
		}
		go func() {
			_, _ = io.Copy(stdin, in) // an error means that the program has ended, which Run reports
			stdin.Close()
		}()
		return cmd.Run()
	}
}

// Find says why [Command] could not launch a program, if that can be known beforehand.
func Find(program, folder string) (err error) {
	if filepath.Base(program) != program && !filepath.IsAbs(program) {
		if program, err = filepath.Abs(filepath.Join(folder, program)); err != nil {
			return err
		}
	}
	_, err = exec.LookPath(program)
	return err
}

// A Program is the tester's end of the protocol.
type Program struct {
	requests chan string
	kill     context.CancelFunc
	ended    chan struct{}
	log      func(string)
	wake     func()

	mu      sync.Mutex
	asked   int
	waiting map[string]chan Line
	told    []Line
	err     error
}

// Launch starts a program. Each line in either direction is passed to log, and wake is called after each that comes.
func Launch(ctx context.Context, launch Launcher, log func(string), wake func()) *Program {
	ctx, kill := context.WithCancel(context.WithoutCancel(ctx)) // it ends in order, by Close
	p := &Program{requests: make(chan string, 64), kill: kill, ended: make(chan struct{}), log: log, wake: wake,
		waiting: map[string]chan Line{}}
	stdin, toProgram := io.Pipe()
	fromProgram, stdout := io.Pipe()
	go func() {
		defer toProgram.Close()
		for request := range p.requests {
			_, _ = io.WriteString(toProgram, request+"\n") // the reader learns why the program has ended
		}
	}()
	go func() {
		err := launch(ctx, stdin, stdout)
		if err == nil {
			err = errors.New("it left before its input had ended")
		}
		stdin.Close()
		stdout.CloseWithError(fmt.Errorf("the program has ended: %w", err))
	}()
	go func() {
		defer close(p.ended)
		p.fail(p.read(fromProgram))
		_, _ = io.Copy(io.Discard, fromProgram) // until it ends
	}()
	return p
}

func (p *Program) read(from io.Reader) error {
	return scan(from, func(l Line) error {
		defer p.wake()
		p.mu.Lock()
		defer p.mu.Unlock()
		answer := p.waiting[l.ID]
		switch {
		case l.ID == Indication && len(p.told) >= maxUnread:
			return fmt.Errorf("the program has written more than %d indications in one step", maxUnread)
		case l.ID == Indication:
			p.told = append(p.told, l)
		case answer == nil:
			return fmt.Errorf("the program's line %.200q answers no request", l)
		case l.Word != OK && l.Word != Failed && l.Word != Unsupported:
			return fmt.Errorf("the program's answer %.200q is not ok, failed or unsupported", l)
		default:
			delete(p.waiting, l.ID)
			answer <- l
		}
		if !strings.HasPrefix(l.ID, syncPrefix) {
			p.log("<- " + l.String())
		}
		return nil
	})
}

// syncPrefix marks the numbers of the many sync requests, which are kept out of the log.
const syncPrefix = "0"

// scan passes on each line that is neither empty nor a comment.
func scan(from io.Reader, each func(Line) error) error {
	lines := bufio.NewScanner(from)
	lines.Buffer(nil, maxLength)
	for lines.Scan() {
		text := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff"))
		if text == "" || text[0] == '#' {
			continue
		}
		l, err := Parse(text)
		if err != nil {
			return fmt.Errorf("the line %.200q is not of the line protocol: %w", text, err)
		}
		if err := each(l); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a line is longer than %d octets", maxLength)
	}
	return lines.Err()
}

func (p *Program) fail(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.err == nil {
		p.err = err
	}
}

// Err says why the program is of no more use, or is nil.
func (p *Program) Err() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.err
}

// Ask sends a request. Its answer will be put in the channel.
func (p *Program) Ask(word Word, values Values) <-chan Line {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.asked++
	l, answer := Line{strconv.Itoa(p.asked), word, values}, make(chan Line, 1)
	if word == Sync.Word {
		l.ID = syncPrefix + l.ID
	} else {
		p.log("-> " + Line{l.ID, word, values.Redacted()}.String())
	}
	p.waiting[l.ID] = answer
	select {
	case p.requests <- l.String():
	default:
		if p.err == nil {
			p.err = errors.New("the program does not read its input")
		}
	}
	return answer
}

// Take removes the oldest indication with that word.
func (p *Program) Take(word Word) (Line, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.told, func(l Line) bool { return l.Word == word })
	if i < 0 {
		return Line{}, false
	}
	l := p.told[i]
	p.told = slices.Delete(p.told, i, i+1)
	return l, true
}

// Forget removes all indications, and returns them.
func (p *Program) Forget() []Line {
	p.mu.Lock()
	defer p.mu.Unlock()
	told := p.told
	p.told = nil
	return told
}

// Close ends the program's input, and kills it if it does not then end.
func (p *Program) Close() {
	close(p.requests)
	late := time.AfterFunc(exitWait, p.kill)
	defer late.Stop()
	defer p.kill()
	select {
	case <-p.ended:
	case <-time.After(2 * exitWait): // a function that ignores its context cannot be killed
	}
}
