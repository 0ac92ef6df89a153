package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
	"github.com/go-mcptt/mcptt/internal/tool/fuzzer"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

var fuzzCommand = command{
	name:      "fuzz",
	arguments: "(--self | --target FILE) [--seed N] [--duration TIME] [--kind KIND] [flags]",
	summary:   "Send valid and nearly valid messages to your client or server, in live calls",
	details: `It judges the replies, and checks after each round that the target still serves a clean call.
At the first failure it writes a short script that replays it, and a capture, and exits 1. The
target file is that of "mcptt conform --init". It raises emergencies, so give it a system made
for testing. It sends only to the hosts that you name. See docs/fuzz.md.`,
	example: `mcptt fuzz --self --duration 20s
mcptt fuzz --target target.yaml --kind floor,sdp --duration 10m
mcptt fuzz --target target.yaml --replay mcptt-fuzz-7.txt`,
	graceful: true,
	define: func(flags *flag.FlagSet) action {
		var o fuzzOptions
		flags.BoolVar(&o.self, "self", false, "test this program's own server or client, as another process")
		flags.StringVar(&o.target, "target", "", "test the implementation that `FILE` describes")
		flags.StringVar(&o.end, "end", "", "test that `END`, server or client (default the server, if there is one)")
		flags.StringVar(&o.protection, "protection", "", "play only the `RUN` that is protected or clear (default each that the target has)")
		o.Seed = rand.Uint64N(1e9)
		flags.Func("seed", "make the messages from `N` (default a random one)", o.setSeed)
		flags.DurationVar(&o.Duration, "duration", time.Minute, "start rounds for this `TIME`, at most 24h")
		flags.Func("kind", fmt.Sprint("fuzz only that `KIND`, or several with commas, of ", generate.Kinds()), o.addKinds)
		flags.IntVar(&o.Rate, "rate", 50, fmt.Sprint("send at most `N` messages a second, up to ", maxFuzzRate))
		flags.DurationVar(&o.Shrink, "shrink", 3*time.Minute, "shrink a failure for at most this `TIME`")
		flags.Func("host", "the target has this `IP` address too, for media or login; may be repeated", o.addHost)
		flags.StringVar(&o.out, "out", "", "write a failure to `NAME`.txt and NAME.pcap (default mcptt-fuzz-SEED)")
		flags.StringVar(&o.replay, "replay", "", "play the script in `FILE` instead")
		return o.run
	},
}

const (
	maxFuzzRate = 1000
	maxFuzzTime = 24 * time.Hour
)

type fuzzOptions struct {
	fuzzer.Config
	self                                 bool
	target, end, protection, out, replay string
	hosts                                []netip.Addr
}

func (o *fuzzOptions) setSeed(text string) (err error) {
	if o.Seed, err = strconv.ParseUint(text, 10, 64); err != nil {
		return errors.New("want a whole number from 0 up")
	}
	return nil
}

func (o *fuzzOptions) addKinds(list string) error {
	for name := range strings.SplitSeq(list, ",") {
		kind := generate.Kind(strings.ToLower(strings.TrimSpace(name)))
		if !slices.Contains(generate.Kinds(), kind) {
			return fmt.Errorf("want one of %v", generate.Kinds())
		}
		o.Kinds = append(o.Kinds, kind)
	}
	return nil
}

func (o *fuzzOptions) addHost(text string) error {
	host, err := netip.ParseAddr(text)
	if err != nil || host.IsMulticast() || host.IsUnspecified() {
		return errors.New("want the IP address of one host")
	}
	o.hosts = append(o.hosts, host.Unmap())
	return nil
}

func (o *fuzzOptions) check() error {
	switch {
	case o.self == (o.target != ""):
		return usageError("give either --self or --target")
	case !slices.Contains([]string{"", "server", "client"}, o.end):
		return usageError("--end is server or client")
	case !slices.Contains([]string{"", "protected", "clear"}, o.protection):
		return usageError("--protection is protected or clear")
	case o.Rate < 1 || o.Rate > maxFuzzRate:
		return usageError(fmt.Sprint("--rate is from 1 to ", maxFuzzRate))
	case o.Duration <= 0 || o.Duration > maxFuzzTime || o.Shrink < 0 || o.Shrink > maxFuzzTime:
		return usageError("--duration must be above 0, and it and --shrink at most 24h")
	}
	return nil
}

func (o *fuzzOptions) run(ctx context.Context, c console, args []string) error {
	if err := cmp.Or(noArguments(args), o.check()); err != nil {
		return err
	}
	file, err := o.loadTarget()
	if err != nil {
		return err
	}
	var runs []string
	for _, name := range []string{"protected", "clear"} {
		if (name == "clear" && file.Clear || name == "protected" && file.Protected) && cmp.Or(o.protection, name) == name {
			runs = append(runs, name)
		}
	}
	if runs == nil {
		return fmt.Errorf("%s has no %s run", o.target, o.protection)
	}
	play, err := o.player()
	if err != nil {
		return err
	}
	if o.replay == "" || o.out != "" {
		if err := checkWritable(filepath.Dir(o.out + ".txt")); err != nil {
			return err
		}
	}
	opener := fuzzer.Opener{File: file, Client: o.end == "client", OtherHosts: o.hosts}
	if opener.Client && len(file.User.Program) == 0 {
		opener.Person, o.Shrink = line.NewPerson(c.in, c.err), 0 // each replay would need the client switched on again
	}
	o.Duration, o.Patience, o.Progress = o.Duration/time.Duration(len(runs)), file.Tester.Patience, printableLines{c.err}
	for _, name := range runs {
		fmt.Fprintf(c.out, "The %s, %s, %s\n", o.end, name, cmp.Or(o.replay, fmt.Sprint("seed ", o.Seed)))
		opener.Protected = name == "protected"
		o.Open = opener.Open
		report, err := play(ctx, o.Config)
		switch {
		case err != nil && ctx.Err() != nil:
			return errors.New("interrupted, with no verdict")
		case errors.Is(err, fuzzer.ErrUnfit) && len(runs) > 1 && !o.self:
			return fmt.Errorf(`%w. If it has no %s calls, take that out of "protection" in %s`, err, name, o.target)
		case err != nil:
			return err
		}
		fmt.Fprintln(c.out, report.Stats)
		if report.Failure != nil {
			return cmp.Or(o.report(c, report, name), errReported)
		} else if ctx.Err() != nil {
			break
		}
	}
	_, err = fmt.Fprintln(c.out, "No failure.")
	return err
}

// checkWritable keeps a long run from finding a failure and then losing it.
func checkWritable(folder string) error {
	probe, err := os.CreateTemp(folder, ".mcptt-fuzz-*")
	if err != nil {
		return fmt.Errorf("a failure could not be saved in %q, so give another --out: %w", folder, errors.Unwrap(err))
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

func (o *fuzzOptions) loadTarget() (*target.Target, error) {
	if o.self {
		program, err := os.Executable()
		o.end = cmp.Or(o.end, "server")
		return self.Target(o.end == "server", program, "conform", "--agent"), err
	}
	file, err := target.Load(o.target)
	if err != nil {
		return nil, err
	}
	if o.end == "" && file.Server == nil {
		o.end = "client"
	}
	o.end = cmp.Or(o.end, "server")
	if o.end == "server" && file.Server == nil || o.end == "client" && file.Client == nil {
		return nil, fmt.Errorf("%s describes no %s", o.target, o.end)
	}
	return file, nil
}

func (o *fuzzOptions) player() (func(context.Context, fuzzer.Config) (*fuzzer.Report, error), error) {
	if o.replay == "" {
		return fuzzer.Run, nil
	}
	file, err := os.Open(o.replay)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	script, err := fuzzer.ReadScript(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.replay, err)
	}
	return func(ctx context.Context, cfg fuzzer.Config) (*fuzzer.Report, error) {
		return fuzzer.Replay(ctx, cfg, script)
	}, nil
}

// report prints a failure. It writes its files too, but for a replay only if it is asked to.
func (o *fuzzOptions) report(c console, r *fuzzer.Report, protection string) error {
	out := printableLines{c.out}
	fmt.Fprintf(out, "FAILED, %v\n", r.Failure)
	for _, step := range r.Script {
		fmt.Fprintf(out, "  %v\n", step)
	}
	switch {
	case r.Replays:
	case r.Retried:
		fmt.Fprintln(out, "The failure was not seen again, so this is its whole round.")
	default:
		fmt.Fprintln(out, "The failure was not tried again, so this is its whole round. If the target is down, an earlier step may be the cause.")
	}
	if o.replay != "" && o.out == "" {
		return nil
	}
	name, again := cmp.Or(o.out, fmt.Sprint("mcptt-fuzz-", o.Seed)), []string{"mcptt", "fuzz", "--self"}
	if !o.self {
		again = []string{"mcptt", "fuzz", "--target", o.target}
	}
	for _, host := range o.hosts {
		again = append(again, "--host", host.String())
	}
	replay := shellLine(append(again, "--end", o.end, "--protection", protection, "--replay", name+".txt"))
	// The capture has the users' access tokens in the clear.
	if err := errors.Join(
		os.WriteFile(name+".txt", r.Script.Text(r.Failure.String()+"\n"+replay), 0o600), os.WriteFile(name+".pcap", r.Capture, 0o600),
	); err != nil {
		return err
	}
	_, err := fmt.Fprintf(out, "The capture is %s.pcap. To replay:\n  %s\n", name, replay)
	return err
}

// printableLines keeps what a target has said from steering the terminal.
type printableLines struct{ io.Writer }

func (p printableLines) Write(text []byte) (int, error) {
	for line := range strings.Lines(string(text)) {
		if _, err := fmt.Fprintln(p.Writer, explain.Printable(strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "    "))); err != nil {
			return 0, err
		}
	}
	return len(text), nil
}
