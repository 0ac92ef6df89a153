//go:build field

package field

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"
)

// A process is a run of a program, with what it has printed and when.
type process struct {
	scene *scene
	name  string
	cmd   *exec.Cmd
	input io.Writer
	ended chan struct{}

	mu    sync.Mutex
	lines []line
}

type line struct {
	at   time.Time
	text string
}

func (n namespace) start(name string, env []string, args ...string) *process {
	return n.startProgram(name, env, append([]string{binary}, args...)...)
}

func (n namespace) startProgram(name string, env []string, args ...string) *process {
	p := &process{scene: n.scene, name: name, cmd: n.command(args...), ended: make(chan struct{})}
	p.cmd.Env, p.cmd.SysProcAttr = append(os.Environ(), env...), &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	output, err := p.cmd.StdoutPipe()
	n.must(err)
	p.cmd.Stderr = p.cmd.Stdout
	p.input, err = p.cmd.StdinPipe()
	n.must(err)
	n.must(p.cmd.Start())
	go func() {
		defer close(p.ended)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			p.note(lines.Text())
		}
		_ = p.cmd.Wait() // most are killed
	}()
	n.Cleanup(func() {
		if p.kill(); n.Failed() && len(p.lines) > 0 {
			var log strings.Builder
			for _, l := range p.lines[max(0, len(p.lines)-40):] {
				fmt.Fprintf(&log, "\n%s %s", l.at.Format("04:05.000"), l.text)
			}
			n.Logf("%s:%s", name, &log)
		}
	})
	return p
}

func (p *process) note(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lines = append(p.lines, line{time.Now(), text})
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended
	<-p.ended
}

// do types commands, and returns when it began.
func (p *process) do(commands ...string) time.Time {
	p.scene.Helper()
	began := time.Now()
	for _, command := range commands {
		p.note("> " + command)
		_, err := fmt.Fprintln(p.input, command)
		p.scene.must(err)
	}
	return began
}

// printed returns the time of the first line that matches and is no older than since.
func (p *process) printed(since time.Time, pattern string) (at time.Time, found bool) {
	wanted := regexp.MustCompile(pattern)
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.lines {
		if !l.at.Before(since) && !strings.HasPrefix(l.text, "> ") && wanted.MatchString(l.text) {
			return l.at, true
		}
	}
	return at, false
}

// prints waits for such a line.
func (p *process) prints(since time.Time, pattern string) (at time.Time) {
	p.scene.Helper()
	p.scene.await(fmt.Sprintf("%s to print %q", p.name, pattern), func() (found bool) {
		var ended bool
		select {
		case <-p.ended:
			ended = true
		default:
		}
		if at, found = p.printed(since, pattern); ended && !found {
			p.scene.Fatalf("%s has ended without printing %q", p.name, pattern)
		}
		return found
	})
	return at
}
