package main

import (
	"bufio"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
	"github.com/go-mcptt/mcptt/internal/tool/input"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
)

var decodeCommand = command{
	name:      "decode",
	arguments: "[--json] [--keys FILE]... FILE...",
	summary:   "Explain messages, documents and captures field by field",
	details: `It works out what each file is: floor, MCPC, MCMC or MONP packets (raw or in hex), a pcap or
pcapng capture, a hex dump of frames, SIP messages or a log with them, an XML body, SDP, or a
MIKEY I_MESSAGE. A file may be compressed. "-" is standard input.`,
	example: `echo 80cc0003 11223344 4d435054 00020500 | mcptt decode -
mcptt decode --keys init.xml --keys keyprov.xml invite.sip`,
	define: func(flags *flag.FlagSet) action {
		asJSON := flags.Bool("json", false, "print one JSON array, with an object for each message")
		files := defineKeys(flags)
		return func(_ context.Context, c console, args []string) error {
			if len(args) == 0 {
				return usageError(`give a file, or "-" for standard input`)
			}
			keys, err := files.load(c)
			if err != nil {
				return err
			}
			p := printer{console: c, buffer: bufio.NewWriter(c.out), json: *asJSON, nameFiles: len(args) > 1}
			for _, name := range args {
				p.file(name, keys)
			}
			return p.finish()
		}
	},
}

// A printer streams what is decoded, so that a capture of any size fits.
type printer struct {
	console
	buffer          *bufio.Writer
	json, nameFiles bool
	printed         int
	failed          bool
}

func (p *printer) file(name string, keys *observe.Keys) {
	r, size, err := p.open(name)
	if err != nil {
		p.item(name, explain.Item{Err: err})
		return
	}
	defer r.Close()
	in, err := input.Open(r, size)
	if err != nil {
		p.item(name, explain.Item{Err: err})
		return
	}
	found := false
	explain.Input(in, keys, func(it explain.Item) bool {
		found = true
		return p.item(name, it)
	})
	if in.Capture != nil {
		account := in.Capture.Account.Closed()
		if i := slices.IndexFunc(account.Skipped, func(s capture.Skip) bool { return s.Reason == capture.UnknownLink }); i >= 0 {
			p.item(name, explain.Item{Err: fmt.Errorf("link type %s is not one that can be read", account.Skipped[i].Detail)})
		} else if !found {
			p.remark(name, "the capture holds no SIP and no MCPTT control message")
		}
		p.remark(name, account.Summary())
	}
	if in.OtherLines > 0 {
		p.remark(name, in.LeftOut())
	}
}

// remark tells of something that is no fault.
func (p *printer) remark(name, text string) {
	p.buffer.Flush() // keeps the two streams in order; finish reports a failure
	fmt.Fprintf(p.err, "mcptt decode: %s: %s\n", explain.Printable(name), text)
}

// item reports whether the output still takes more.
func (p *printer) item(name string, it explain.Item) bool {
	var err error
	if p.json {
		err = p.printJSON(name, it)
	} else if it.Node != nil {
		err = p.printText(name, it)
	}
	if it.Err != nil {
		p.failed = true
		p.buffer.Flush() // keeps the two streams in order; finish reports a failure
		where := "mcptt decode: " + name
		if it.Packet != nil {
			where += fmt.Sprintf(": packet %d", it.Packet.Number)
		}
		p.complain(where, it.Err)
	}
	return err == nil
}

func (p *printer) printText(name string, it explain.Item) error {
	var b []byte
	p.printed++
	if p.printed > 1 {
		b = append(b, '\n')
	}
	if p.nameFiles {
		b = append(b, explain.Printable(name)+": "...)
	}
	if at := it.Packet; at != nil {
		b = fmt.Appendf(b, "#%d ", at.Number)
		if !at.Time.IsZero() {
			b = at.Time.UTC().AppendFormat(b, "15:04:05.000000 ")
		}
		if at.From.IsValid() {
			b = fmt.Appendf(b, "%v > %v ", at.From, at.To)
		}
	}
	_, err := p.buffer.Write(it.Node.AppendText(b, 0))
	return err
}

// decoded is an element of the JSON array. See docs/captures.md.
type decoded struct {
	File    string         `json:"file"`
	Packet  int            `json:"packet,omitzero"`
	Time    time.Time      `json:"time,omitzero"`
	From    netip.AddrPort `json:"from,omitzero"`
	To      netip.AddrPort `json:"to,omitzero"`
	Message *explain.Node  `json:"message,omitzero"`
	Error   string         `json:"error,omitzero"`
}

func (p *printer) printJSON(name string, it explain.Item) error {
	d := decoded{File: name, Message: it.Node}
	if at := it.Packet; at != nil {
		d.Packet, d.From, d.To = at.Number, at.From, at.To
		if year := at.Time.UTC().Year(); year >= 0 && year <= 9999 {
			d.Time = at.Time.UTC()
		}
	}
	if it.Err != nil {
		d.Error = explain.Printable(it.Err.Error())
	}
	p.printed++
	if p.printed == 1 {
		p.buffer.WriteByte('[')
	} else {
		p.buffer.WriteByte(',')
	}
	e := json.NewEncoder(p.buffer)
	e.SetEscapeHTML(false)
	return e.Encode(d)
}

func (p *printer) finish() error {
	if p.json && p.printed == 0 {
		p.buffer.WriteByte('[')
	}
	if p.json {
		p.buffer.WriteString("]\n")
	}
	if err := p.buffer.Flush(); err != nil {
		return err
	}
	if p.failed {
		return errReported
	}
	return nil
}
