// Package self puts this library's client and server behind the line protocol, as a vendor
// would put theirs. It uses their public API, and knows nothing of the scripts.
package self

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// Target describes our client or our server. The command, with "client" or "server" added, must call [Serve].
func Target(server bool, command ...string) *target.Target {
	t, end := target.Default(), "client"
	t.Tester.Patience = 20 * time.Second // the machine may be busy with the other runs
	t.Options[target.AuthoriseByPublish], t.Options[target.WithoutQueueing] = true, true
	if server {
		t.Client, t.Server, end = nil, &target.Server{KMSURI: "kms.example.org"}, "server"
		t.Options[target.SecurityAgreement] = true
	}
	if len(command) > 0 {
		t.User.Program = append(command[:len(command):len(command)], end)
	}
	return t
}

// Serve speaks the line protocol for one end until the input ends.
func Serve(ctx context.Context, end string, in io.Reader, out io.Writer) error {
	switch end {
	case "server":
		return serveServer(ctx, in, out)
	case "client":
		return Client()(ctx, in, out)
	}
	return fmt.Errorf("there is no end %q, only client and server", end)
}

// InProcess is [Serve] without another process, as a run on simulated time needs it.
func InProcess(server bool) line.Launcher {
	end := map[bool]string{false: "client", true: "server"}[server]
	return func(ctx context.Context, in io.Reader, out io.Writer) error { return Serve(ctx, end, in, out) }
}
