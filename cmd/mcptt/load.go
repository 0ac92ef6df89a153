package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/load"
)

var loadCommand = command{
	name:      "load",
	arguments: "[flags]",
	summary:   "Measure a server on this machine under simulated users",
	details: `It starts its own server on loopback, registers the users, and has the members of each
call talk in turn. Floor control and forwarding are shown beside a bare UDP echo and a bare
forwarding loop. Progress goes to standard error. It fails if a request is lost or refused.`,
	example: `mcptt load
mcptt load --users 10000 --groups 1000 --calls 100 --duration 1m --growth`,
	graceful: true,
	define: func(flags *flag.FlagSet) action {
		var plan load.Plan
		flags.IntVar(&plan.Users, "users", 500, "register `N` users")
		flags.IntVar(&plan.Groups, "groups", 0, "make `N` groups (default users / call size)")
		flags.IntVar(&plan.Calls, "calls", 0, "hold a call in `N` of the groups (default a tenth)")
		flags.IntVar(&plan.CallSize, "call-size", 10, "give each group, and so each call, `N` members")
		flags.DurationVar(&plan.Duration, "duration", 4*time.Second, "talk for this `TIME`")
		flags.BoolVar(&plan.Plain, "plain", false, "leave signalling, floor control and speech in the clear")
		flags.BoolVar(&plan.SharedPorts, "shared-ports", false, "have the legs share 64 ports at the server")
		flags.StringVar(&plan.ProfileDir, "profile", "", "write the server's CPU and heap profiles into `DIR`")
		flags.BoolVar(&plan.Overload, "overload", false, "also time emergency calls under three times capacity, and under a stranger's flood")
		flags.BoolVar(&plan.Partners, "partners", false, "also time floor access through two servers, beside that through one")
		flags.BoolVar(&plan.Cores, "cores", false, "also compare how quickly calls are set up with one processor and with two")
		flags.IntVar(&plan.Nodes, "nodes", 0, "also measure clusters of 1, 2, 4 and so on up to `N` nodes; needs the program etcd")
		growth := flags.Bool("growth", false, "also compare the cost of a member in groups of 100 and 1,000")
		asJSON := flags.Bool("json", false, "print the report as JSON")
		return func(ctx context.Context, c console, args []string) error {
			if err := noArguments(args); err != nil {
				return err
			}
			if *growth {
				plan.Growth = []int{100, 1000}
			}
			plan, err := plan.Complete()
			if err != nil {
				return usageError(err.Error())
			}
			report, err := load.Run(ctx, plan, c.err)
			if err != nil {
				return err
			}
			return printLoad(c.out, report, *asJSON)
		}
	},
}

// printLoad fails, after printing, if a request was lost.
func printLoad(w io.Writer, report *load.Report, asJSON bool) (err error) {
	if asJSON {
		e := json.NewEncoder(w)
		e.SetIndent("", "  ")
		err = e.Encode(report)
	} else {
		_, err = fmt.Fprint(w, report)
	}
	if r := report.Requests; err == nil && r.Lost > 0 {
		return fmt.Errorf("%d of %d requests were lost or refused, among them:\n%s", r.Lost, r.Sent, strings.Join(r.Causes, "\n"))
	}
	return err
}
