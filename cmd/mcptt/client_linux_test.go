package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// atTerminal runs a command on a pseudo-terminal, and also returns whether that echoes.
func atTerminal(t *testing.T, args ...string) (j *job, echoes func() bool) {
	outside := must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))
	if err := unix.IoctlSetPointerInt(int(outside.Fd()), unix.TIOCSPTLCK, 0); err != nil {
		t.Fatal(err)
	}
	inside := must(os.OpenFile(fmt.Sprint("/dev/pts/", must(unix.IoctlGetInt(int(outside.Fd()), unix.TIOCGPTN))), os.O_RDWR|unix.O_NOCTTY, 0))
	t.Cleanup(func() {
		inside.Close()
		outside.Close()
	})
	j = &job{t: t, in: outside, done: make(chan struct{})}
	go func() { _, _ = io.Copy(&j.out, outside) }() // it ends with the terminal
	go func() {
		defer close(j.done)
		j.status = run(t.Context(), console{inside, inside, inside}, args)
	}()
	return j, func() bool { return must(unix.IoctlGetTermios(int(inside.Fd()), unix.TCGETS)).Lflag&unix.ECHO != 0 }
}

func TestAPersonAtATerminal(t *testing.T) {
	t.Setenv(passwordVariable, "")
	s := serveSite(t, station)
	alice := s.radio("alice")
	bob, echoes := atTerminal(t, s.login("bob")...)
	press := func(keys string) *job {
		must(io.WriteString(bob.in, keys))
		return bob
	}
	bob.shows("Password for bob: ")
	bob.eventually("no echo", func() bool { return !echoes() })
	press(sitePassword + "\r").shows("bob> ")
	press("dance\r").shows("there is no command")
	press("wait text\r") // it must hold up nothing
	alice.types("call fire", "talk")
	bob.shows(`bob \[fire: alice talking\]> `)
	press("\r").shows("number 1 in the queue")
	alice.types("release")
	bob.shows(`\[fire: YOU talking\]`)
	press("\r").shows(`(?s)YOU talking.*\[fire: idle\]`)
	if shown := press("\x04").result().exits(0); strings.Contains(shown.out, sitePassword) || !echoes() {
		t.Errorf("the password was shown, or the terminal is not restored:\n%s", shown.out)
	}
	alice.shows("call 1: ended")
}
