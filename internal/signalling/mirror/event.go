// Package mirror follows the groups of partner systems for our group management server (3GPP TS 24.481
// 6.3.13.2.3 and 6.3.13.3.2.4, TS 33.180 11.1.2.2). It subscribes at each partner's GMS, has the documents fetched
// and the keys opened, and reports each group as a [management.Mirrored].
//
// One subscription serves all of our users. It lists the collection of group documents, which tells
// of the groups that are opened to us, and the document and keys of each group that is known.
package mirror

import (
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// An Event is an input of [Machine.Handle].
type Event interface{ event() }

// An Output is something to do or to know.
type Output interface{ output() }

type (
	// SetPartners replaces the partners. Only the name, domains, GMS and KMS of each count.
	SetPartners struct{ Partners []management.Partner }

	// LinkUp says that a partner can be reached again, and may have forgotten us.
	LinkUp struct{ Partner string }

	// Want asks for a group by its ID, for a GMS that does not list its groups. Constituent is one
	// of ours that is part of it, if any.
	Want struct{ Group, Constituent string }

	// Separated says that one of our groups is in no partner's temporary group.
	Separated struct{ Constituent string }

	// Changed gives a group's new state.
	Changed struct{ management.Mirrored }

	// Failed is for the log: the machine tries again by itself.
	Failed struct {
		Partner string
		Err     error
	}

	sipEvent  struct{ callsetup.Event }
	sipOutput struct{ callsetup.Output }
)

// A Fetch asks for a GET below a partner's XCAP root. Call [Fetch.Read], on any goroutine, and hand the Fetch back in.
type Fetch struct {
	Partner string
	Path    config.Path

	group    *group
	tag      string
	document *config.Group
	err      error
}

// Read takes the answer, or the error for which there is none.
func (f *Fetch) Read(status int, etag string, body []byte, err error) {
	switch {
	case err != nil, status == 403, status == 404:
	case status != 200:
		err = fmt.Errorf("HTTP status %d", status)
	default:
		f.tag = unquoted(etag)
		f.document, err = config.ParseGroup(body)
		if err == nil && f.document.URI != f.Path.Name {
			err = fmt.Errorf("it is that of %.255q", f.document.URI)
		}
	}
	if err != nil {
		f.err = fmt.Errorf("the document of %.255q: %w", f.Path.Name, err)
	}
}

// An Open asks for slow work. Call [Open.Run], on any goroutine, and hand the Open back in.
type Open struct {
	group  *group
	signer string
	kms    []kms.Certificate
	sealed []sealedKey

	keys map[string][]mikey.Key
	err  error
}

type sealedKey struct {
	group string
	config.KeyTransport
}

// Run opens the keys with our GMS's. Only the partner's GMS may have signed, under the partner's KMS.
func (o *Open) Run(own *mikey.Keyring) {
	o.keys = map[string][]mikey.Key{}
	ring := &mikey.Keyring{KeySets: own.KeySets}
	for _, c := range o.kms {
		d, err := c.Domain()
		if err != nil {
			o.err = err
			return
		}
		ring.Domains = append(ring.Domains, d)
	}
	theirs := func(uri, _ string) bool {
		return slices.ContainsFunc(o.kms, func(c kms.Certificate) bool { return c.KMSURI == uri })
	}
	for _, s := range o.sealed {
		want := mikey.Expected{Purpose: mikey.GMK, From: []string{o.signer}, Vouches: theirs, Group: s.group, AnyAge: true, AnyStatus: true}
		opened, err := ring.Accept(time.Time{}, s.Message, want)
		if err != nil {
			o.err = fmt.Errorf("a key of %.255q: %w", s.group, err)
			continue
		}
		key := opened.Key
		if key.Parameters == nil {
			key.Parameters = new(mikey.Parameters)
		}
		if key.Parameters.Activation.IsZero() {
			key.Parameters.Activation = s.Activation
		}
		o.keys[s.group] = append(o.keys[s.group], key)
	}
}

func (SetPartners) event() {}
func (LinkUp) event()      {}
func (Want) event()        {}
func (Separated) event()   {}
func (*Fetch) event()      {}
func (*Open) event()       {}
func (sipEvent) event()    {}

func (Changed) output()   {}
func (Failed) output()    {}
func (*Fetch) output()    {}
func (*Open) output()     {}
func (sipOutput) output() {}

// NewSIPID is part of [callsetup.Machine].
func (m *Machine) NewSIPID() callsetup.ID {
	m.lastID++
	return m.lastID
}

// FromSIP is part of [callsetup.Machine].
func (*Machine) FromSIP(ev callsetup.Event) (Event, bool) { return sipEvent{ev}, true }

// ToSIP is part of [callsetup.Machine].
func (*Machine) ToSIP(o Output) callsetup.Output {
	sip, _ := o.(sipOutput)
	return sip.Output
}
