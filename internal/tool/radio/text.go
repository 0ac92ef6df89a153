package radio

import (
	"context"

	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
	"github.com/go-mcptt/mcptt/mcdata"
)

func unless(encrypted bool) string {
	if encrypted {
		return ""
	}
	return " (NOT encrypted)"
}

func (r *Radio) text(ctx context.Context, args []string) error {
	id, isGroup := r.long(args[0])
	m := shortdata.Message{To: id, Payloads: mcdata.Text(args[1]).Payloads, Notify: mcdata.NotifyDeliveryAndRead, Direct: r.direct.Load()}
	if isGroup {
		m.To, m.Group = "", id
	}
	sent, err := r.client.SendData(ctx, m)
	if err != nil {
		return err
	}
	way := ""
	if sent.Direct {
		way = ", direct"
	}
	r.say("text sent to %s%s%s", r.short(id), way, unless(sent.Encrypted))
	return nil
}

func (r *Radio) showText(ev client.DataReceived) {
	if ev.Application != nil || ev.ExtendedApplication != nil { // not for the user's eyes
		return
	}
	to, content := "", ev.Text()
	if ev.Group != "" {
		to = " to " + r.short(ev.Group)
	}
	if content == "" {
		content = "(data that is no text)"
	}
	r.print("text from %s%s%s: %s", r.short(ev.From), to, unless(ev.Encrypted), explain.Printable(content))
	r.happened.add(text, ev.From, ev.Group)
	r.running.Go(func() { _ = r.client.MarkRead(context.Background(), ev.Message) }) // closing the client ends it
}

// showReceipt leaves out a group's receipts of success, which would come from every member.
func (r *Radio) showReceipt(ev client.DataNotified) {
	if ev.Group == "" || ev.Disposition == mcdata.Undelivered {
		r.print("text to %s: %v", r.short(ev.From), ev.Disposition)
	}
}
