package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
)

var adminCommand = command{
	name:      "admin",
	arguments: "[--data DIR] COMMAND [--json]",
	summary:   "Look into a running server, and operate it",
	details:   adminOverview(),
	example: `mcptt admin calls
mcptt admin --data /var/lib/mcptt revoke bob
mcptt admin --server https://192.0.2.1:8444 --ca ca.pem --token-file token clients --json`,
	graceful: true,
	define: func(flags *flag.FlagSet) action {
		a := new(administering)
		flags.StringVar(&a.data, "data", defaultData, "the server's data folder, `DIR`")
		flags.BoolVar(&a.json, "json", false, "print JSON")
		flags.StringVar(&a.server, "server", "", "use the admin routes at this https `URL`, and not the folder's socket")
		flags.StringVar(&a.tokenFile, "token-file", "", "with --server, read the admin token from `FILE`")
		flags.StringVar(&a.ca, "ca", "", "with --server, trust the certificates in `FILE`")
		flags.StringVar(&a.device, "device", "", "revoke or reinstate only the device with this client `ID`")
		flags.StringVar(&a.keyFile, "key-file", "", "for encrypt, decrypt, and restore with --etcd, the `FILE` of the store's present key")
		a.incidentFlags.define(flags)
		a.clusterFlags.define(flags)
		flags.Func("user", "for keys, a `USER` whose keys are needed; repeatable (default: all)", func(name string) error {
			a.users = append(a.users, name)
			return nil
		})
		return func(ctx context.Context, c console, args []string) error {
			a.console = c
			return a.run(ctx, flags, args)
		}
	},
}

// administering is one run of "mcptt admin".
type administering struct {
	console
	data, server, tokenFile, ca string
	json                        bool

	device, keyFile string
	users           []string
	incidentFlags   incidentFlags
	clusterFlags    clusterFlags
}

// An adminVerb is one of the commands of "mcptt admin".
type adminVerb struct {
	name     string
	argument string // the name of its one argument, if it takes one; in brackets, if it can do without
	summary  string
	flags    []string // that only it and its like take
	offline  bool     // it works on the folder's files, and needs no server
	run      func(a *administering, ctx context.Context, argument string) error
}

func adminCommands() []adminVerb {
	type a = administering
	return []adminVerb{
		{name: "calls", summary: "Who is in which call, who has the floor, loss and jitter", run: (*a).calls},
		{name: "clients", summary: "The devices in service, their groups and last positions", run: (*a).clients},
		{name: "groups", summary: "The groups, who is affiliated, and their calls", run: (*a).groups},
		{name: "users", summary: "The users, and their revoked devices", run: (*a).listUsers},
		{name: "alerts", summary: "Emergencies, and alerts with their positions", run: (*a).alerts},
		{name: "partners", summary: "The link to each partner system", run: (*a).partners},
		{name: "nodes", summary: "The nodes of the cluster, with their groups and clients", run: (*a).nodes},
		{name: "drain", argument: "[NODE]", summary: "Move a node's clients and groups to the others (default: this one's)", run: (*a).drain},
		{name: "events", summary: "Follow what happens", run: (*a).events},
		{name: "reload", summary: "Read the configuration again, as SIGHUP does", run: (*a).reload},
		{name: "revoke", argument: "USER", summary: "Sign the user's present devices out for good", flags: []string{"device"}, run: (*a).revoke},
		{name: "reinstate", argument: "USER", summary: "Let revoked devices log in again", flags: []string{"device"}, run: (*a).reinstate},
		{name: "end", argument: "CALL", summary: "End a call, named by its ID or its group", run: (*a).end},
		{name: "clear", argument: "GROUP", summary: "End a group's emergency and its alerts", run: (*a).clear},
		{name: "keys", argument: "DIR", summary: "Write the keys that decode and check need", flags: []string{"user"}, run: (*a).keys},
		{
			name: "incident", summary: "Write a page with the events and recordings between --from and --to",
			flags: []string{"from", "to", "group", "out"}, offline: true, run: (*a).incident,
		},
		{name: "card", argument: "FILE", summary: "Write what a partner needs to know of this server", run: (*a).card},
		{name: "spk", argument: "FILE", summary: "Write a new key to share with one partner", offline: true, run: (*a).spk},
		{name: "backup", argument: "FILE", summary: "Write a consistent copy of the store", run: (*a).backup},
		{
			name: "restore", argument: "FILE", summary: "Put a backup back, with the server stopped; or with --etcd into a cluster",
			flags: append(clusterFlagNames(), "key-file"), offline: true, run: (*a).restore,
		},
		{
			name: "encrypt", argument: "KEYFILE", summary: "Put the store under a new key, with the server stopped",
			flags: []string{"key-file"}, offline: true, run: (*a).changeKey,
		},
		{
			name:    "decrypt",
			summary: "Take the store's encryption off, with the server stopped",
			flags:   []string{"key-file"},
			offline: true,
			run:     (*a).changeKey,
		},
	}
}

func adminOverview() string {
	var b strings.Builder
	b.WriteString("It talks to \"mcptt serve\" over a socket in the data folder. See docs/operating.md.\n\nCommands:\n")
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, verb := range adminCommands() {
		fmt.Fprintf(table, "  %s %s\t%s\n", verb.name, verb.argument, verb.summary)
	}
	table.Flush()
	return strings.TrimSuffix(b.String(), "\n")
}

func (a *administering) run(ctx context.Context, flags *flag.FlagSet, args []string) error {
	if len(args) == 0 {
		return usageError("give a command, such as calls")
	}
	verbs := adminCommands()
	i := slices.IndexFunc(verbs, func(v adminVerb) bool { return v.name == args[0] })
	if i < 0 {
		return usageError(fmt.Sprintf("there is no command %q", args[0]))
	}
	verb, argument := verbs[i], ""
	args = args[1:]
	if optional := strings.HasPrefix(verb.argument, "["); verb.argument != "" && (!optional || len(args) > 0) {
		if len(args) == 0 || args[0] == "" {
			return usageError(fmt.Sprintf("%s needs a %s", verb.name, verb.argument))
		}
		argument, args = args[0], args[1:]
	}
	if err := errors.Join(noArguments(args), a.checkFlags(flags, verb)); err != nil {
		return err
	}
	return verb.run(a, ctx, argument)
}

func (a *administering) checkFlags(flags *flag.FlagSet, verb adminVerb) (err error) {
	flags.Visit(func(f *flag.Flag) {
		takes := func(v adminVerb) bool { return slices.Contains(v.flags, f.Name) }
		switch {
		case !takes(verb) && slices.ContainsFunc(adminCommands(), takes), verb.offline && f.Name == "server":
			err = usageError(fmt.Sprintf("%s takes no --%s", verb.name, f.Name))
		case f.Name == "device" && a.device == "":
			err = usageError("--device is empty")
		}
	})
	switch {
	case err != nil:
	case (a.server == "") != (a.tokenFile == ""), a.server == "" && a.ca != "":
		err = usageError("--server needs --token-file, and --token-file and --ca need --server")
	case a.server != "" && !strings.HasPrefix(a.server, "https://"):
		err = usageError("--server: want an https URL")
	}
	return err
}
