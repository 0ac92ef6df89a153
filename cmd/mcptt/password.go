package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/server"
)

var passwordCommand = command{
	name:      "password",
	arguments: "[--random] [--digest PRIVATE_ID --domain DOMAIN]",
	summary:   "Hash a password for the server's configuration file",
	details:   "It asks for the password, or reads it from standard input, and prints the hash.",
	example: `mcptt password
mcptt password --random --digest console@example.org --domain example.org`,
	graceful: true,
	define: func(flags *flag.FlagSet) action {
		random := flags.Bool("random", false, "make up a password, and print it to standard error")
		privateID := flags.String("digest", "", "print the digest_hash of the SIP subscriber with `PRIVATE_ID`, not a user's password_hash")
		domain := flags.String("domain", "mcptt.example", "the server's `DOMAIN`, for --digest")
		return func(ctx context.Context, c console, args []string) error {
			if len(args) > 0 {
				return usageError("type the password when asked, or pipe it in: an argument would stay in the shell's history")
			}
			password, err := c.newPassword(ctx, *random)
			if err != nil {
				return err
			}
			hash := server.DigestHash(*privateID, *domain, password)
			if *privateID == "" {
				if hash, err = server.HashPassword(password); err != nil {
					return err
				}
			}
			_, err = fmt.Fprintln(c.out, hash)
			return err
		}
	},
}

func (c console) newPassword(ctx context.Context, random bool) (string, error) {
	if random {
		password := datafolder.RandomPassword()
		_, err := fmt.Fprintln(c.err, "Password:", password)
		return password, err
	}
	keyboard := terminal(c.in)
	if keyboard == nil {
		return interruptible(ctx, func() (string, error) { return readPassword(c.in) })
	}
	password, err := c.askPassword(ctx, keyboard, "Password: ")
	if err != nil {
		return "", err
	}
	again, err := c.askPassword(ctx, keyboard, "Again: ")
	if err == nil && again != password {
		err = errors.New("the two differ")
	}
	return password, err
}

// terminal returns a stream's file if that is a terminal, and otherwise nil.
func terminal(stream any) *os.File {
	if f, ok := stream.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return f
	}
	return nil
}

var errNoPassword = errors.New("the password is empty")

// askPassword turns the echo back on even if ctx ends.
func (c console) askPassword(ctx context.Context, keyboard *os.File, prompt string) (string, error) {
	state, err := term.GetState(int(keyboard.Fd()))
	if err != nil {
		return "", err
	}
	fmt.Fprint(c.err, prompt)
	defer fmt.Fprintln(c.err)
	password, err := interruptible(ctx, func() (string, error) {
		typed, err := term.ReadPassword(int(keyboard.Fd()))
		return string(typed), err
	})
	if err == nil && password == "" {
		err = errNoPassword
	}
	return password, errors.Join(err, term.Restore(int(keyboard.Fd()), state))
}

// interruptible abandons a read that cannot be cancelled.
func interruptible(ctx context.Context, read func() (string, error)) (string, error) {
	var text string
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return text, err
	case <-ctx.Done():
		return "", errors.New("interrupted")
	}
}

// readPassword returns the first line.
func readPassword(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, 4096))
	if err == nil {
		data, _, err = textio.Decode(data)
	}
	password, _, _ := strings.Cut(strings.ReplaceAll(string(data), "\r", "\n"), "\n")
	if err == nil && password == "" {
		err = errNoPassword
	}
	return password, err
}
