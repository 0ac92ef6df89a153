package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"text/tabwriter"
)

func printOverview(w io.Writer) {
	fmt.Fprint(w, "mcptt runs, explains and checks 3GPP Mission Critical Push To Talk traffic.\n\nCommands:\n")
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, cmd := range commands() {
		fmt.Fprintf(table, "  %s\t%s\n", cmd.name, cmd.summary)
	}
	table.Flush()
	fmt.Fprint(w, `
Example:
  mcptt demo --plain --pcap call.pcap
  mcptt decode call.pcap
  mcptt check --html call.html call.pcap

'mcptt help COMMAND' shows a command's flags.
Exit status: 0 for success, 1 for a failure or bad input, 2 for bad usage.
`)
}

func (cmd command) usage() string {
	return strings.TrimSpace("mcptt " + cmd.name + " " + cmd.arguments)
}

func (cmd command) printHelp(w io.Writer, flags *flag.FlagSet) {
	fmt.Fprintf(w, "usage: %s\n\n%s.\n", cmd.usage(), cmd.summary)
	if cmd.details != "" {
		fmt.Fprintf(w, "%s\n", cmd.details)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	heading := "\nFlags:\n"
	flags.VisitAll(func(f *flag.Flag) {
		value, usage := flag.UnquoteUsage(f)
		if d := f.DefValue; d != "" && d != "false" && d != "0" && d != "0s" {
			usage += " (default " + d + ")"
		}
		fmt.Fprintf(table, "%s  --%s %s\t%s\n", heading, f.Name, value, usage)
		heading = ""
	})
	table.Flush()
	fmt.Fprintf(w, "\nExample:\n  %s\n", strings.ReplaceAll(cmd.example, "\n", "\n  "))
}

var versionCommand = command{
	name:    "version",
	summary: "Print the version",
	example: "mcptt version",
	define: func(*flag.FlagSet) action {
		return func(_ context.Context, c console, args []string) error {
			if err := noArguments(args); err != nil {
				return err
			}
			info, _ := debug.ReadBuildInfo()
			_, err := fmt.Fprintln(c.out, versionLine(cmp.Or(info, new(debug.BuildInfo))))
			return err
		}
	},
}

var pseudoVersion = regexp.MustCompile(`\d{14}-([0-9a-f]{12})`)

// versionLine names the commit that a build from git records, or that "go install" has put in the version.
func versionLine(info *debug.BuildInfo) string {
	commit, modified := "unknown", ""
	if found := pseudoVersion.FindStringSubmatch(info.Main.Version); found != nil {
		commit = found[1]
	}
	for _, s := range info.Settings {
		switch {
		case s.Key == "vcs.revision":
			commit = fmt.Sprintf("%.12s", s.Value)
		case s.Key == "vcs.modified" && s.Value == "true":
			modified = " (modified)"
		}
	}
	version := cmp.Or(info.Main.Version, "(devel)")
	return fmt.Sprintf("mcptt %s %s %s/%s commit %s%s", version, runtime.Version(), runtime.GOOS, runtime.GOARCH, commit, modified)
}
