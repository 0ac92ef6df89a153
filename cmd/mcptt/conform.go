package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/go-mcptt/mcptt/internal/tool/conform"
	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

var conformCommand = command{
	name:      "conform",
	arguments: "(--list | --init | --self | --target FILE) [flags] [CASE...]",
	summary:   "Run the conformance cases against a client or a server",
	details: `It plays the other end on real sockets, and gives a verdict for each test purpose. A CASE is
a name from --list, or the start of several, as in client/6.2. The user's steps go to the program
that the target file names, or to you at a prompt. It fails if a case fails or is inconclusive.
See docs/conform.md and docs/conform-server.md.`,
	example: `mcptt conform --self client/6.1.1.1
mcptt conform --init target.yaml
mcptt conform --target target.yaml --report report`,
	graceful: true,
	define: func(flags *flag.FlagSet) action {
		var o conformOptions
		flags.BoolVar(&o.list, "list", false, "list the cases, with their titles")
		flags.BoolVar(&o.init, "init", false, "write a commented target file: the one named, or to standard output")
		flags.BoolVar(&o.self, "self", false, "test this program's own client and server, as other processes")
		flags.StringVar(&o.target, "target", "", "test the implementation that `FILE` describes")
		flags.BoolVar(&o.provision, "provision", false, "only print what the target's server must hold, secrets included")
		flags.StringVar(&o.report, "report", "", "write JUnit XML, JSON, HTML, captures and ladders to `DIR`")
		flags.IntVar(&o.parallel, "parallel", 0, "play `N` runs side by side (default 1, or 16 with --self)")
		flags.BoolVar(&o.verbose, "verbose", false, "show each step, and the messages of a run that does not pass")
		flags.StringVar(&o.agent, "agent", "", "speak the line protocol as our `END`, client or server, as --self has it do")
		return o.run
	},
}

type conformOptions struct {
	list, init, self, verbose bool
	target, agent             string
	provision                 bool
	report                    string
	parallel                  int
}

func (o *conformOptions) run(ctx context.Context, c console, args []string) error {
	modes := []bool{o.list, o.init, o.self, o.target != "" && !o.init, o.agent != ""}
	switch {
	case len(slices.DeleteFunc(modes, func(given bool) bool { return !given })) != 1:
		return usageError("give one of --list, --init, --self and --target")
	case o.provision && (o.target == "" || o.init):
		return usageError("--provision goes with --target")
	case o.parallel < 0:
		return usageError("--parallel must be at least 1")
	case o.agent != "":
		return self.Serve(ctx, o.agent, c.in, c.out)
	case o.init && o.target != "":
		return initTarget(c, append(args, o.target))
	case o.init:
		return initTarget(c, args)
	}
	selected, err := conform.Select(args...)
	if err != nil {
		return usageError(err.Error() + "; see --list")
	}
	if o.list {
		for _, s := range selected {
			fmt.Fprintf(c.out, "%-16s %s\n", s.Name(), s.Title)
		}
		return nil
	}
	plan := &conform.Plan{Cases: selected, Parallel: o.parallel}
	if o.self {
		err = planSelf(plan)
	} else {
		err = planTarget(plan, c, o.target, len(args) > 0, o.provision)
	}
	if err != nil {
		return err
	}
	if !o.self {
		if err := o.showProvisioning(c, plan); err != nil || o.provision {
			return err
		}
	}
	return o.play(ctx, c, plan)
}

func initTarget(c console, args []string) error {
	if len(args) == 0 || args[0] == "-" {
		_, err := fmt.Fprint(c.out, target.Example())
		return err
	}
	if err := noArguments(args[1:]); err != nil {
		return err
	}
	file, err := os.OpenFile(args[0], os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600) // it will hold secrets
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already, and is left as it is", args[0])
	} else if err != nil {
		return err
	}
	_, err = file.WriteString(target.Example())
	return errors.Join(err, file.Close())
}

func planSelf(plan *conform.Plan) error {
	program, err := os.Executable()
	plan.Target = func(c *cases.Case) *target.Target {
		return self.Target(c.Suite.TestsServer, program, "conform", "--agent")
	}
	if plan.Parallel == 0 {
		plan.Parallel = 16 // the runs mostly wait
	}
	return err
}

func planTarget(plan *conform.Plan, c console, path string, named, provision bool) error {
	t, err := target.Load(path)
	if err != nil {
		return err
	}
	plan.Target = func(*cases.Case) *target.Target { return t }
	if !named {
		plan.Cases = slices.DeleteFunc(plan.Cases, func(c *cases.Case) bool { return !conform.Describes(t, c) })
	}
	if len(t.User.Program) == 0 {
		plan.Person = line.NewPerson(c.in, c.err)
	} else if err := line.Find(t.User.Program[0], t.User.Folder); err != nil && !provision {
		return fmt.Errorf("%s: user.program: %w", path, err)
	}
	if plan.Parallel > 1 && !t.Multiplies() {
		return usageError("--parallel needs a target file with a program, and with no fixed port or address")
	}
	return nil
}

// showProvisioning says what the server must hold, if one is about to be tested.
func (o *conformOptions) showProvisioning(c console, plan *conform.Plan) error {
	for _, s := range plan.Cases {
		if t := plan.Target(s); s.Suite.TestsServer && t.Server != nil {
			_, err := fmt.Fprintln(c.out, cases.Provisioning(t, plan.Cases, o.provision))
			return err
		}
	}
	if o.provision {
		return errors.New("there is nothing to provision: no case that is selected tests a server that the file describes")
	}
	return nil
}

func (o *conformOptions) play(ctx context.Context, c console, plan *conform.Plan) error {
	if o.report != "" {
		if err := conform.PrepareReport(o.report); err != nil {
			return fmt.Errorf("--report: %w", err)
		}
	}
	done := 0
	plan.Finished = func(r *conform.Result) {
		done++
		fmt.Fprintf(c.out, "[%*d/%d] %s", len(fmt.Sprint(len(plan.Cases))), done, len(plan.Cases), r.Text(o.verbose))
	}
	plan.Step = func(s *cases.Case, run, step string) {
		if o.verbose || plan.Person != nil || plan.Parallel <= 1 && step == "preamble" {
			fmt.Fprintf(c.err, "%s, %s: step %s\n", s.Name(), run, step)
		}
	}
	results := plan.Play(ctx)
	summary, well := conform.Summary(results)
	fmt.Fprintln(c.out, summary)
	if o.report != "" {
		if err := conform.WriteReport(o.report, results); err != nil {
			return fmt.Errorf("--report: %w", err)
		}
		fmt.Fprintln(c.out, "The report is", filepath.Join(o.report, conform.HTMLFile))
	}
	if !well {
		return errReported
	}
	return nil
}
