package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/explain"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/admin"
)

// A sheet is text in columns, safe for a terminal.
type sheet struct{ *tabwriter.Writer }

func newSheet(w io.Writer) *sheet { return &sheet{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

func (s *sheet) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = cmp.Or(strings.ReplaceAll(explain.Printable(cell), "\t", `\t`), "-")
	}
	fmt.Fprintln(s, strings.Join(cells, "\t"))
}

func (s *sheet) line(format string, args ...any) { s.row(fmt.Sprintf(format, args...)) }

// list shows a route's items under a heading, or says that there are none.
func list[T any](ctx context.Context, a *administering, name string, heading []string, show func(*sheet, T)) error {
	return ask(ctx, a, http.MethodGet, name, func(s *sheet, items []T) {
		if len(items) == 0 {
			s.line("No %s.", name)
		} else if heading != nil {
			s.row(heading...)
		}
		for _, item := range items {
			show(s, item)
		}
	})
}

func (a *administering) calls(ctx context.Context, _ string) error {
	link := func(l admin.Link) string {
		return fmt.Sprintf("%d packets, %d lost, jitter %.1f ms", l.Packets, l.Lost, l.JitterMS)
	}
	return list(ctx, a, "calls", nil, func(s *sheet, c admin.Call) {
		s.line("%s  %s, %s, from %s", c.ID, strings.TrimSpace(c.Kind+" "+c.Group), c.Level, c.Caller+onNode(c.Node))
		s.row("  USER", "FLOOR", "UPLINK", "DOWNLINK", "DEVICE")
		for _, m := range c.Members {
			s.row("  "+m.User, map[bool]string{true: "talking"}[m.Talking], link(m.Uplink), link(m.Downlink), m.Device)
		}
	})
}

func (a *administering) clients(ctx context.Context, _ string) error {
	return list(ctx, a, "clients", []string{"USER", "DEVICE", "ADDRESS", "GROUPS", "CALLS", "POSITION"}, func(s *sheet, c admin.Client) {
		s.row(c.User, c.ID, c.Address.String()+onNode(c.Node), strings.Join(c.Groups, ","), fmt.Sprint(len(c.Calls)), showPosition(c.Position))
	})
}

func (a *administering) groups(ctx context.Context, _ string) error {
	return list(ctx, a, "groups", []string{"GROUP", "ORIGIN", "STATE", "MEMBERS", "AFFILIATED", "CALL"}, func(s *sheet, g admin.Group) {
		s.row(g.ID, string(g.Origin), string(g.Level), fmt.Sprint(len(g.Members)), fmt.Sprint(len(g.Affiliated)), g.Call)
	})
}

func (a *administering) listUsers(ctx context.Context, _ string) error {
	return list(ctx, a, "users", []string{"USER", "NAME", "ORIGIN", "STATE", "REVOKED"}, func(s *sheet, u admin.User) {
		var revoked []string
		for _, d := range u.Revoked {
			revoked = append(revoked, d.Device)
		}
		s.row(u.ID, u.Name, string(u.Origin), map[bool]string{false: "enabled", true: "disabled"}[u.Disabled], strings.Join(revoked, ","))
	})
}

func (a *administering) alerts(ctx context.Context, _ string) error {
	return list(ctx, a, "alerts", []string{"GROUP", "WHAT", "USER", "SINCE", "POSITION"}, func(s *sheet, e server.Emergency) {
		if e.Level != server.LevelNormal {
			s.row(e.Group, string(e.Level), e.By, e.Since.Local().Format(time.DateTime), "")
		}
		for _, alert := range e.Alerts {
			s.row(e.Group, "alert", alert.User, "", showPosition(alert.Position))
		}
	})
}

func showPosition(p *server.Position) string {
	if p == nil {
		return ""
	}
	text := fmt.Sprintf("%.5f, %.5f", p.Latitude, p.Longitude)
	if !p.Time.IsZero() {
		text += fmt.Sprintf(" (%v ago)", time.Since(p.Time).Round(time.Second))
	}
	return text
}

// events passes on the fields of a later server's events too.
func (a *administering) events(ctx context.Context, _ string) error {
	body, err := a.request(ctx, http.MethodGet, "events")
	if err != nil {
		return err
	}
	defer body.Close()
	fmt.Fprintln(a.err, "Following events. Ctrl-C stops.")
	for stream := json.NewDecoder(body); ; {
		var ev json.RawMessage
		switch err := stream.Decode(&ev); {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // an interrupt is how it ends
		case errors.Is(err, io.EOF):
			return errors.New("the server has ended the stream")
		case err != nil:
			return fmt.Errorf("the stream has broken: %w", err)
		}
		if err := tell(a, ev, showEvent); err != nil {
			return err
		}
	}
}

func showEvent(s *sheet, raw json.RawMessage) {
	var head server.Event
	_ = json.Unmarshal(raw, &head) // the fields that it cannot read are shown below
	words, fields := []string{head.Time.Local().Format("15:04:05.000"), string(head.Kind)}, json.NewDecoder(bytes.NewReader(raw))
	for _, err := fields.Token(); err == nil && fields.More(); {
		var value json.RawMessage
		name, _ := fields.Token() // the next line fails too
		if err = fields.Decode(&value); err == nil && name != "time" && name != "kind" {
			words = append(words, fmt.Sprintf("%s=%s", name, value))
		}
	}
	s.row(strings.Join(words, " "))
}
