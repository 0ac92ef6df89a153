package partner

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Controlling is a controlling function that peers' participating functions reach over SIP
// (TS 24.379 10.1.1.4, 10.1.2.4, 11.1.1.4, 12.1.3). It is not safe for concurrent use.
//
// A participating function passes the controlling function's messages on nearly unchanged, so one
// [participating.Function] holds the dialogs of both kinds of member, and this type checks and
// readdresses those of peers. Our own clients take the short way through it, into the same calls.
//
// A peer's user needs an entry in the directory, which gives the rights that the user has here. In
// look-ups and outputs the user is one client, with no ID: the text invites an MCPTT ID, not a device.
// Only Affiliate and Deaffiliate are told the client ID. An [Owner] has all the look-ups of affiliation for such users.
type Controlling struct {
	*participating.Function
	cfg Config

	requests map[participating.ID]participating.ID // the dialog of each request that a peer waits on
	alerters map[string]string                     // the client ID in the last alert of a peer's user
	devices  map[string]string                     // that in its last request of any kind
	asSet    map[directory.Client]bool             // invited in this step, by a caller who named no answer mode
}

// NewControlling returns a function with no calls.
func NewControlling(cfg Config) (*Controlling, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	if cfg.ControllingPSI == "" || cfg.Affiliates == nil {
		return nil, errors.New("partner: a controlling function needs ControllingPSI and Affiliates")
	}
	c := &Controlling{
		cfg: cfg, requests: map[participating.ID]participating.ID{},
		alerters: map[string]string{}, devices: map[string]string{}, asSet: map[directory.Client]bool{},
	}
	inner := cfg.Config
	inner.Clients, inner.Affiliates, inner.IsAffiliated, inner.AnswersManually = c.clients, c.affiliates, c.isAffiliated, c.answersManually
	if cfg.Affiliate != nil {
		inner.Affiliate = func(client directory.Client, group string) bool { return cfg.Affiliate(c.device(client), group) }
	}
	if cfg.Deaffiliate != nil {
		inner.Deaffiliate = func(client directory.Client, group string) { cfg.Deaffiliate(c.device(client), group) }
	}
	var err error
	c.Function, err = participating.NewFunction(inner)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// device names the client from which a peer's user has made its request, for an implicit affiliation (9.2.2.3.7).
func (c *Controlling) device(client directory.Client) directory.Client {
	client.ID = cmp.Or(client.ID, c.devices[client.User])
	return client
}

func (c *Controlling) clients(user string) []directory.Client {
	if c.cfg.Routes.Home(user) != nil {
		return []directory.Client{{User: user}}
	}
	return c.cfg.Clients(user)
}

// closedTo reports whether a group is kept from a client's server, whatever the client is affiliated to.
func (c *Controlling) closedTo(client directory.Client, group string) bool {
	p := c.cfg.Routes.Home(client.User)
	return p != nil && !p.Reaches(group)
}

func (c *Controlling) affiliates(group string) []directory.Client {
	return slices.DeleteFunc(slices.Clone(c.cfg.Affiliates(group)), func(client directory.Client) bool { return c.closedTo(client, group) })
}

func (c *Controlling) isAffiliated(client directory.Client, group string) bool {
	return !c.closedTo(client, group) && c.cfg.IsAffiliated(client, group)
}

// answersManually is asked only where the callee's settings decide, and those of a peer's user are the peer's to know.
func (c *Controlling) answersManually(client directory.Client) bool {
	if c.cfg.Routes.Home(client.User) != nil {
		c.asSet[client] = true
		return false
	}
	return c.cfg.AnswersManually != nil && c.cfg.AnswersManually(client)
}

// Handle is [participating.Function.Handle], where a request may also come from a [Link] or be for one.
func (c *Controlling) Handle(now time.Time, ev participating.Event) ([]participating.Output, error) {
	defer clear(c.asSet)
	switch e := ev.(type) {
	case participating.ReceiveRequest:
		if e.Request == nil || e.ID == 0 {
			break // which is an error below
		}
		if r := c.admit(&e); r != nil {
			return []participating.Output{participating.SendResponse{ID: e.ID, Response: c.cfg.response(r)}}, nil
		}
		ev = e
	case participating.DialogEnded:
		maps.DeleteFunc(c.requests, func(id, dialog participating.ID) bool { return id == e.Dialog || dialog == e.Dialog })
	}
	outputs, err := c.Function.Handle(now, ev)
	var out []participating.Output
	for i := 0; i < len(outputs); i++ {
		switch o := outputs[i].(type) {
		case participating.SendResponse:
			c.assertInResponse(o)
		case participating.SendRequest:
			if r := c.readdress(&o); r != nil {
				more, _ := c.Function.Handle(now, participating.ReceiveResponse{ID: o.ID, Response: c.cfg.response(r)}) // it cannot fail
				outputs = append(outputs, more...)
				continue
			}
			outputs[i] = o
		}
		out = append(out, outputs[i])
	}
	return out, err
}

// admit makes a peer's request one of the user that it speaks for.
func (c *Controlling) admit(ev *participating.ReceiveRequest) *controlling.Refusal {
	fromPeer := ev.Client.User == "" && (ev.Dialog == 0 || ev.Client.ID != "")
	switch {
	case !fromPeer && c.cfg.Routes.Home(ev.Client.User) != nil: // only the peer speaks for its users
		return refusal(404, callsetup.WarningUnknownUser)
	case !fromPeer:
		return c.checkLocal(ev.Request)
	case ev.Dialog == 0:
		user, r := c.sender(ev.Client, ev.Request)
		if r != nil {
			return r
		}
		*ev = participating.ReceiveRequest{ID: ev.ID, Request: ev.Request, Client: directory.Client{User: user}}
	case ev.Request.Method == callsetup.MethodRefer:
		return unsupported("this method")
	}
	c.requests[ev.ID] = ev.Dialog
	return nil
}

// checkLocal refuses what a client of ours cannot ask of a peer's group yet, and would otherwise be told does not exist.
func (c *Controlling) checkLocal(req *callsetup.Request) *controlling.Refusal {
	switch {
	case req.Method == callsetup.MethodSubscribe && isSession(bareURI(req.URI), c.cfg.Host):
		return unsupported("the conference event")
	case req.Method == callsetup.MethodRefer:
		entries, _ := req.Body.Recipients() // a bad list is refused later
		for _, entry := range entries {
			id, _, _ := strings.Cut(entry, "?")
			if isSession(id, c.cfg.Host) || c.cfg.Routes.Home(id) != nil && c.cfg.Directory.User(id) == nil {
				return unsupported("a call in a pre-established session")
			}
		}
	}
	return nil
}

// sender returns the user on whose behalf a peer sends a request outside a dialog, if it may.
func (c *Controlling) sender(link directory.Client, req *callsetup.Request) (string, *controlling.Refusal) {
	p, r := c.cfg.authenticate(link, req.Header, func(p *Peer) string { return p.Participating })
	if r != nil {
		return "", r
	}
	info, r := parseInfo(req.Body)
	if r != nil {
		return "", r
	}
	if r := checkProcedure(req.Method, info); r != nil {
		return "", r
	}
	user := info.CallingUserID
	switch {
	case isFocus(req.Header): // which marks a request for the non-controlling function (6.3.1.1)
		return "", unsupported("the non-controlling function")
	case !p.Is(c.cfg.Routes.Home(user)):
		return "", notAllowed(notTheirs)
	case req.Method == callsetup.MethodMessage && isReceipt(info):
		return "", unsupported("this kind of request")
	}
	if r := c.checkTarget(p, req, info); r != nil {
		return "", r
	}
	if c.cfg.Directory.User(user) == nil {
		return "", refusal(404, callsetup.WarningUnknownUser)
	}
	c.devices[user] = info.ClientID
	if isNotice(info) {
		c.alerters[user] = info.ClientID
	}
	return user, nil
}

// checkTarget refuses a request for anything that is not opened to the peer, without saying whether it exists.
func (c *Controlling) checkTarget(p *Peer, req *callsetup.Request, info *mcpttinfo.Info) *controlling.Refusal {
	if uri := bareURI(req.URI); uri != c.cfg.ControllingPSI { // then it is a rejoin (10.1.1.4.5.1)
		named := func(s controlling.CallState) bool { return s.Session == uri && s.Group == info.RequestURI }
		if !isGroupCall(info) || !slices.ContainsFunc(c.State(), named) {
			return refusal(404, callsetup.WarningNoSuchCall)
		}
	}
	if req.Method == callsetup.MethodMessage || isGroupCall(info) {
		if !p.Reaches(info.RequestURI) {
			return notAllowed(notOpened)
		}
		return nil
	}
	callees, err := req.Body.Recipients()
	if err != nil || len(callees) != 1 {
		return refusal(403, callsetup.WarningUnknownCallee)
	}
	return admitCall(p, callees[0], true, req.Header)
}

func (c *Controlling) assert(h *callsetup.Header) {
	h.Set(assertedIdentity, nameAddress(c.cfg.ControllingPSI))
}

// assertInResponse names the controlling function in a response to a peer (6.3.3.2.3).
func (c *Controlling) assertInResponse(o participating.SendResponse) {
	if _, toPeer := c.requests[o.ID]; !toPeer {
		return
	}
	c.assert(&o.Response.Header)
	if o.Response.Final() {
		delete(c.requests, o.ID)
	}
}

// readdress sends a request for a peer's user to that user's participating function (10.1.1.4.1.1, 6.3.3.1.11).
func (c *Controlling) readdress(o *participating.SendRequest) *controlling.Refusal {
	callee, req := o.Client, o.Request
	p := c.cfg.Routes.Home(callee.User)
	if p == nil {
		return nil
	}
	o.Client = Link(p.Name)
	c.assert(&req.Header)
	if o.Dialog != 0 {
		return nil
	}
	info, r := parseInfo(req.Body)
	if r != nil {
		return r
	}
	if r := checkProcedure(req.Method, info); r != nil {
		return r
	}
	req.URI = p.Participating
	req.Header.Set("To", nameAddress(p.Participating))
	if isGroupCall(info) || c.asSet[callee] { // only a caller's mode is passed on (6.3.3.1.2 step 10)
		req.Header.Del(plainAnswerMode)
	}
	if isReceipt(info) { // which is for the client that has asked (12.1.3.1)
		info.ClientID = c.alerters[callee.User]
		req.Body, r = withInfo(req.Body, info)
	}
	return r
}
