// Command mcptt runs, explains and checks MCPTT traffic. See docs/command.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/go-mcptt/mcptt/internal/tool/explain"
	"github.com/go-mcptt/mcptt/internal/tool/load"
)

// A console is the standard streams, which tests replace.
type console struct {
	in       io.Reader
	out, err io.Writer
}

// A command is one subcommand.
type command struct {
	name      string
	arguments string // as the usage line shows them
	summary   string
	details   string
	example   string
	// graceful commands watch their context, which the first interrupt cancels.
	graceful bool
	// define declares the flags, and returns what to run once they are parsed.
	define func(*flag.FlagSet) action
}

type action func(ctx context.Context, c console, args []string) error

func commands() []command {
	return []command{
		demoCommand,
		serveCommand,
		adminCommand,
		clientCommand,
		passwordCommand,
		decodeCommand,
		checkCommand,
		conformCommand,
		fuzzCommand,
		loadCommand,
		versionCommand,
	}
}

const (
	exitFailed = 1
	exitUsage  = 2
)

// A usageError is a mistake on the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

// errReported ends a command that has already said what is wrong.
var errReported = errors.New("failed")

func main() {
	load.ServeIfChild()
	os.Exit(run(context.Background(), console{os.Stdin, os.Stdout, os.Stderr}, os.Args[1:]))
}

func run(ctx context.Context, c console, args []string) int {
	switch {
	case len(args) == 0:
		printOverview(c.err)
		return exitUsage
	case slices.Contains([]string{"help", "-h", "-help", "--help"}, args[0]):
		if len(args) == 1 || args[1] == "help" {
			printOverview(c.out)
			return 0
		}
		args = []string{args[1], "-h"}
	case args[0] == "--version" || args[0] == "-version":
		args = []string{"version"}
	}
	for _, cmd := range commands() {
		if cmd.name == args[0] {
			return cmd.run(ctx, c, args[1:])
		}
	}
	fmt.Fprintf(c.err, "mcptt: there is no command %q; see 'mcptt help'\n", args[0])
	return exitUsage
}

func (cmd command) run(ctx context.Context, c console, args []string) int {
	flags := flag.NewFlagSet(cmd.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	act := cmd.define(flags)
	args, err := parseAnywhere(flags, args)
	if errors.Is(err, flag.ErrHelp) {
		cmd.printHelp(c.out, flags)
		return 0
	} else if err != nil {
		err = usageError(err.Error())
	} else {
		if cmd.graceful {
			var stop context.CancelFunc
			ctx, stop = signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
			defer stop()
			context.AfterFunc(ctx, stop) // a second interrupt kills
		}
		err = act(ctx, c, args)
	}
	if err == nil {
		return 0
	}
	if !errors.Is(err, errReported) {
		c.complain("mcptt "+cmd.name, err)
	}
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintf(c.err, "usage: %s\nSee 'mcptt help %s'.\n", cmd.usage(), cmd.name)
		return exitUsage
	}
	return exitFailed
}

// complain prints each cause in err on a line of its own, safe for a terminal.
func (c console) complain(where string, err error) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintf(c.err, "%s: %s\n", explain.Printable(where), explain.Printable(line))
	}
}

// parseAnywhere lets flags follow the arguments too, up to a "--".
func parseAnywhere(flags *flag.FlagSet, args []string) (positional []string, err error) {
	for {
		if err := flags.Parse(args); err != nil {
			return nil, err
		}
		rest := flags.Args()
		if used := len(args) - len(rest); len(rest) == 0 || used > 0 && args[used-1] == "--" {
			return append(positional, rest...), nil
		}
		positional, args = append(positional, rest[0]), rest[1:]
	}
}

func noArguments(args []string) error {
	if len(args) > 0 {
		return usageError(fmt.Sprintf("unexpected argument %q", args[0]))
	}
	return nil
}
