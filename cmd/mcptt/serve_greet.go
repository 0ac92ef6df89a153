package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/server"
)

// greet says where the server is and how to connect, in one write.
func (s *serving) greet(w io.Writer, srv *server.Server, monitors string, doors *adminDoors) {
	var b strings.Builder
	fmt.Fprintf(&b, "SIP:      %v (UDP and TCP)\n", srv.SIPAddr())
	if secure := srv.SIPTLSAddr(); secure.IsValid() {
		fmt.Fprintf(&b, "SIP TLS:  %v\n", secure)
	}
	for _, n := range srv.Nodes() {
		if n.Self {
			fmt.Fprintf(&b, "Node:     %s at %s\n", n.Name, n.Address)
		}
	}
	if doors.secure != nil {
		fmt.Fprintf(&b, "Admin:    https://%v\n", doors.secure.Addr())
	}
	fmt.Fprintf(&b, "Login:    %s\nHealth:   %s/healthz\nMetrics:  %[2]s/metrics\nUsers:    %s\n\n", srv.BaseURL(), monitors, s.path)

	connect := []string{ownName(), "client", "--server", srv.BaseURL()}
	if s.ca != "" {
		connect = append(connect, "--ca", s.ca)
	}
	b.WriteString("Connect a client, each in a terminal of its own:\n")
	for _, login := range s.logins {
		fmt.Fprintf(&b, "  %s\n", shellLine(slices.Concat(connect, []string{"--user", login.Name, "--password", login.Password})))
	}
	if s.logins != nil {
		b.WriteString("These passwords last, and only their hashes are stored, so note them now.\n")
	} else {
		name := "NAME"
		if accounts := s.file.Server.Identity.Accounts; len(accounts) > 0 {
			name = cmp.Or(accounts[0].Name, accounts[0].User)
		}
		fmt.Fprintf(&b, "  %s\nIt asks for the password.\n", shellLine(append(connect, "--user", name)))
		if s.config == "" {
			fmt.Fprintf(
				&b,
				"Those of the first start still hold. If they are lost, start with --new-passwords; only the hashes in %s change.\n",
				datafolder.ConfigFile,
			)
		}
	}
	b.WriteString("Ready. Ctrl-C ends the calls and stops.\n")
	_, _ = io.WriteString(w, b.String()) // the server is of use without it
}

// ownName returns what starts this program from any folder.
func ownName() string {
	self, err := os.Executable()
	if err != nil {
		return "mcptt"
	}
	if found, err := exec.LookPath("mcptt"); err == nil {
		a, _ := os.Stat(found)
		b, _ := os.Stat(self)
		if os.SameFile(a, b) {
			return "mcptt"
		}
	}
	return self
}

var plainWord = regexp.MustCompile(`^[\w@+:,./-]+$`)

// shellLine quotes words for this system's shell.
func shellLine(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		switch windows := runtime.GOOS == "windows"; {
		case plainWord.MatchString(word), windows && plainWord.MatchString(strings.ReplaceAll(word, `\`, "/")):
			quoted[i] = word
		case windows:
			quoted[i] = `"` + word + `"`
		default:
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
