package fuzzer

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/dppk"
	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// A party is one that the fuzzer plays: a radio or, against a client, the server.
type party struct {
	*session
	name   string
	user   User
	peer   User
	socket *sipSocket

	token        string
	csk, dataCSK *mikey.Key // nil in the clear
	legs         []*leg     // of this round, oldest first
	answer       *generate.Message
	mute         bool // it acknowledges no control message
	version      int  // of its SDP
	transactions map[string]*transaction
	replies      map[string][]byte // to the target's requests, for their retransmissions
}

func (p *party) scene() generate.Scene {
	t := p.target
	s := generate.Scene{ToClient: t.Client != nil, User: p.user.ID, Peer: p.peer.ID, Group: t.Group, Server: t.Server, KMS: "kms.fuzz.invalid"}
	if keys := p.user.Keys; keys != nil && len(keys.KeySets) > 0 {
		s.KMS = keys.KeySets[0].Domain.URI
	}
	return s
}

// current returns the latest call that is up, or else the latest, or nil.
func (p *party) current() *leg {
	for _, l := range slices.Backward(p.legs) {
		if l.up {
			return l
		}
	}
	if len(p.legs) > 0 {
		return p.legs[len(p.legs)-1]
	}
	return nil
}

// A rendering turns one generated message into octets.
type rendering struct {
	*party
	message generate.Message
	leg     *leg // may be nil
	data    bool // it is for MCData, which has identities and a CSK of its own
	values  map[string]string
	err     error
}

func (p *party) render(m generate.Message, l *leg) *rendering {
	t := p.target
	r := &rendering{party: p, message: m, leg: l, data: t.DataServer != "" && strings.Contains(m.Head, "{data-server}")}
	p.version++
	r.values = map[string]string{
		"new": strings.ToLower(rand.Text()[:12]), "address": p.socket.local.String(), "contact": "sip:" + p.name + "@" + p.socket.local.String(),
		"user": p.user.ID, "peer": p.peer.ID, "public-id": p.user.PublicID, "client-id": p.user.ClientID, "token": p.token,
		"group": t.Group, "server": t.Server, "data-server": cmp.Or(t.DataServer, t.Server), "home": t.Home,
		"ip": "IP4 " + t.Local.String(), "version": strconv.Itoa(p.version), "profile": "RTP/AVP", "refresher": "uas",
	}
	if t.Local.Is6() {
		r.values["ip"] = "IP6 " + t.Local.String()
	}
	if t.Protected {
		r.values["profile"] = "RTP/SAVP"
	}
	if t.Client != nil {
		r.values["client"], r.values["refresher"] = t.Client.Contact, "uac"
	}
	if r.data {
		r.values["user"], r.values["peer"] = cmp.Or(p.user.DataID, p.user.ID), cmp.Or(p.peer.DataID, p.peer.ID)
	}
	cmp.Or(l, &leg{party: p}).describe(r.values)
	return r
}

func (r *rendering) value(name string) (string, bool) {
	switch name {
	case "csk", "pck":
		if r.values[name] == "" {
			r.values[name] = base64.StdEncoding.EncodeToString(r.keyMessage(name == "csk"))
		}
	case "referred-info":
		body := r.protect(generate.Message{Parts: []generate.Part{generate.ReferredInfo()}}.Body(r.value))
		entry, err := callsetup.Referral{URI: "sip:a", Body: body}.EntryURI()
		r.err = cmp.Or(r.err, err)
		return strings.ReplaceAll(strings.TrimPrefix(entry, "sip:a?"), "&", "&amp;"), true
	}
	v, ok := r.values[name]
	return v, ok
}

func (r *rendering) key() *mikey.Key {
	if r.data && r.target.Client == nil {
		return r.dataCSK
	}
	return r.csk
}

// keyMessage seals a key, and gives it the flaw of the message's draft if there is one.
func (r *rendering) keyMessage(csk bool) []byte {
	if !r.target.Protected {
		return r.message.MIKEY
	}
	key, err := mikey.NewKey(rand.Reader, mikey.PCK)
	ring, envelope := r.user.Keys, mikey.Envelope{From: r.values["user"], To: r.values["peer"]}
	switch client := r.target.Client; {
	case csk && client != nil:
		key, ring, envelope = *r.key(), client.ServerKeys, mikey.Envelope{From: r.target.Server, To: r.user.ID}
	case client != nil:
		ring, envelope = r.peer.Keys, mikey.Envelope{From: r.peer.ID, To: r.user.ID}
	case csk && r.data:
		key, envelope.To = *r.key(), r.target.DataServer
	case csk:
		key, envelope.To = *r.key(), r.target.Server
	}
	var sealed []byte
	if err == nil {
		sealed, err = ring.Seal(rand.Reader, time.Now(), key, envelope)
	}
	if err == nil && r.message.MIKEY != nil {
		signer := slices.IndexFunc(ring.KeySets, func(s *mikey.KeySet) bool {
			return s.URI == envelope.From &&
				s.Period == s.Domain.Period(time.Now())
		})
		sealed, err = generate.Complete(rand.Reader, r.message.MIKEY, sealed, ring.KeySets[signer].Signing) // Seal has found the same
	}
	r.err = cmp.Or(r.err, err)
	if len(sealed) > 0 && r.message.Damage == generate.Forged {
		sealed[max(0, len(sealed)-100)] ^= 1 // in r, the first of the signature's three parts
	}
	return sealed
}

// body returns the parts in the clear. With no keys, what would carry one is left out.
func (r *rendering) body() callsetup.Body {
	m := r.message
	if !r.target.Protected && m.MIKEY == nil {
		m.Parts = slices.DeleteFunc(slices.Clone(m.Parts), func(p generate.Part) bool { return p.Type == mikey.ContentType })
		for i, p := range m.Parts {
			m.Parts[i].Data = bytes.ReplaceAll(p.Data, []byte("a=key-mgmt:mikey {pck}\r\n"), nil)
		}
	}
	return m.Body(r.value)
}

// protect leaves a body whose XML is too broken to be signed as it is.
func (r *rendering) protect(body callsetup.Body) callsetup.Body {
	if r.key() == nil || r.message.Damage == generate.Unprotected {
		return body
	}
	key, sealed := *r.key(), slices.Clone(body)
	for i, part := range sealed { // Protect would refuse flawed signalling, and leaves what is sealed alone
		if part.Is(mcdata.SignallingContentType) && len(part.Data) > 0 {
			header := dppk.Header{Type: uint8(mcdata.TypeSignalling), KeyID: uint32(key.ID), Time: time.Now()}
			if mcdata.MessageType(part.Data[0]) == mcdata.TypeNotification {
				header.Type = part.Data[0]
			}
			var err error
			sealed[i].Data, err = dppk.Seal(rand.Reader, key.Secret, header, part.Data)
			r.err = cmp.Or(r.err, err)
		}
	}
	if protected, err := (&callsetup.Protection{Key: key, User: r.values["user"]}).Protect(rand.Reader, sealed); err == nil {
		return protected
	}
	return body
}

// sealGroupData encrypts the payload of short data to a group, which may otherwise be refused unread (TS 33.180 8.5).
func (r *rendering) sealGroupData(body callsetup.Body) callsetup.Body {
	info, _ := body.Find(mcdata.InfoContentType)
	i := slices.IndexFunc(body, func(p callsetup.Part) bool { return p.Is(mcdata.PayloadContentType) && len(p.Data) > 0 })
	if !r.target.Protected || r.message.Damage == generate.Unprotected || i < 0 || !bytes.Contains(info.Data, []byte("group-sds")) {
		return body
	}
	key := r.groupKey
	if c := r.target.Client; c != nil {
		key = c.GMK
	}
	header := dppk.Header{Type: uint8(mcdata.TypeData), KeyID: uint32(key.ID), Time: time.Now()}
	sealed, err := dppk.Seal(rand.Reader, key.Secret, header, body[i].Data)
	body = slices.Clone(body)
	body[i].Data, r.err = sealed, cmp.Or(r.err, err)
	return body
}

// wireBody returns the parts as they travel.
func (r *rendering) wireBody(body callsetup.Body) callsetup.Body {
	body = slices.Clone(r.protect(r.sealGroupData(body)))
	if r.message.Damage == generate.Tampered && r.message.Focus < len(body) {
		part := &body[r.message.Focus]
		if end := bytes.LastIndex(part.Data, []byte("</")); end > 0 { // white space is signed, and means nothing
			part.Data = slices.Concat(part.Data[:end], []byte(" "), part.Data[end:])
		}
	}
	return body
}

// head returns the head, with more lines after the first.
func (r *rendering) head(stream bool, more callsetup.Header) []byte {
	r.values["transport"] = "UDP"
	if stream {
		r.values["transport"] = "TCP"
	}
	head := generate.Fill([]byte(r.message.Head), r.value)
	end := bytes.IndexByte(head, '\n') + 1
	var lines []byte
	for _, f := range more {
		lines = fmt.Appendf(lines, "%s: %s\r\n", f.Name, f.Value)
	}
	return slices.Concat(head[:end], lines, head[end:])
}

func (r *rendering) frame(head []byte, body callsetup.Body) []byte {
	message, err := generate.Frame(head, body, r.message.Damage)
	r.err = cmp.Or(r.err, err)
	return message
}

// unprotect opens a body from the target with whichever key fits.
func (p *party) unprotect(body callsetup.Body) (open callsetup.Body, err error) {
	if p.csk == nil {
		return body, nil
	}
	_, signed := body.Find(callsetup.SignaturesContentType)
	for _, user := range []string{p.user.ID, cmp.Or(p.user.DataID, p.user.ID)} {
		protection := callsetup.Protection{Key: *p.csk, User: user, NoIntegrity: !signed}
		if p.dataCSK != nil {
			protection.Accept = []mikey.Key{*p.dataCSK}
		}
		if open, err = protection.Unprotect(body); err == nil {
			return open, nil
		}
	}
	return body, err
}

// takeUpload adopts the new CSK of a client that authorises again.
func (p *party) takeUpload(req *callsetup.Request) {
	part, found := req.Body.Find(mikey.ContentType)
	if c := p.target.Client; found && c != nil && p.csk != nil && req.Header.Service() != callsetup.ServiceMCData {
		message, _ := mikey.Unwrap(part.Data) // Open refuses what is left of a bad one
		if opened, err := c.ServerKeys.Open(message, ""); err == nil && opened.Key.ID.Purpose() == mikey.CSK {
			p.csk = &opened.Key
		}
	}
}

// logIn registers a radio, and has it authorised and affiliated. For MCData it only tries.
func (p *party) logIn() (err error) {
	if p.token, err = p.user.Token(p.ctx); err != nil {
		return err
	}
	if p.target.Protected {
		for into := range slices.Values([]**mikey.Key{&p.csk, &p.dataCSK}) {
			key, err := mikey.NewKey(rand.Reader, mikey.CSK)
			if err != nil {
				return err
			}
			*into = &key
		}
	}
	for _, m := range []generate.Message{generate.Register(), generate.Settings(true), generate.Affiliation()} {
		if err := p.ask(m); err != nil {
			return fmt.Errorf("%s: %w", p.user.ID, err)
		}
	}
	if p.target.DataServer != "" {
		if err := cmp.Or(p.ask(generate.DataSettings()), p.ask(generate.DataAffiliation())); err != nil {
			p.notice("short data will get no further than the server's door: " + err.Error())
		}
	}
	return nil
}

// ask sends a request that must succeed.
func (p *party) ask(m generate.Message) error {
	t := p.request(m)
	switch {
	case p.err != nil:
		return p.err
	case t.final == nil:
		return fmt.Errorf("the %s got no answer in %v", m.Name, p.timeout)
	case !t.final.Success():
		return fmt.Errorf("the %s was refused: %w", m.Name, t.final.Err())
	}
	return nil
}
