package client

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/pidf"
)

type presenceState struct {
	voice, data presenceAgent
	position    *affiliation.Move
	// aliasChanged hears of each alias that this client gains or loses.
	aliasChanged []func(alias string, active bool)
	aliases      []string
}

// A presenceAgent runs the affiliation machine of one service.
type presenceAgent struct {
	c       *Client
	mcdata  bool
	machine *affiliation.Machine // nil until the user and the server are known
	alarm   *alarm
	dialogs map[affiliation.ID]*dialog
	results map[affiliation.ID]func(error)
}

func (c *Client) startPresence() error {
	voice := &c.presence.voice
	voice.c, c.presence.data.c, c.presence.data.mcdata = c, c, true
	configure := func() {
		voice.tell(affiliation.ConfigureGroups{Groups: c.docs.Groups})
		voice.tell(affiliation.Configure{Profile: c.docs.Profile})
	}
	c.hooks.identified.add(func() {
		voice.open(c.user, c.server)
		if configure(); c.presence.position != nil {
			voice.tell(*c.presence.position)
		}
	})
	c.hooks.configured.add(configure)
	c.hooks.authorised.add(func() { voice.tell(affiliation.Authorized{}) })
	c.hooks.moved = append(c.hooks.moved, func(p location.SetPosition) {
		c.presence.position = &affiliation.Move{Position: p.Position, Velocity: p.Velocity}
		voice.tell(*c.presence.position)
	})
	c.hooks.routes = append(c.hooks.routes, voice.route, c.presence.data.route)
	c.hooks.answered = append(c.hooks.answered, c.noticeGroupGone)
	c.hooks.activeAlias = func(alias string) bool { return slices.Contains(c.presence.aliases, alias) }
	c.hooks.affiliateOther = c.ensureAffiliated
	c.hooks.affiliate = func(group string, done func(error)) {
		voice.changeThen(affiliation.Change{Join: []string{group}}, done)
	}
	c.hooks.deaffiliate = func(group string, done func(error)) {
		voice.changeThen(affiliation.Change{Leave: []string{group}}, done)
	}
	return nil
}

func (a *presenceAgent) changeThen(change affiliation.Change, done func(error)) {
	err := a.start(done, func(id affiliation.ID) affiliation.Event { return affiliation.Affiliate{Result: id, Change: change} })
	if err != nil {
		done(err)
	}
}

// dataAuthorised follows each authorisation of the user for MCData.
func (c *Client) dataAuthorised(user, server string) {
	c.presence.data.open(user, server)
	c.presence.data.tell(affiliation.Authorized{})
}

func (a *presenceAgent) open(user, server string) {
	if a.machine != nil {
		return
	}
	var err error
	a.machine, err = affiliation.NewMachine(affiliation.Config{
		User: user, ClientID: a.c.cfg.ClientID, Server: server, MCData: a.mcdata,
		ManualWatch: a.c.cfg.Presence.ManualWatch, Rand: rand.Reader,
	})
	if err != nil {
		a.c.log.Error("affiliation is not available", "error", err)
	}
	a.alarm = a.c.newAlarm(func() { a.tell(affiliation.Tick{}) })
	a.dialogs, a.results = map[affiliation.ID]*dialog{}, map[affiliation.ID]func(error){}
}

// ask starts an action and waits for its result.
func (a *presenceAgent) ask(ctx context.Context, action func(affiliation.ID) affiliation.Event) error {
	return a.c.await(ctx, func(done func(error)) error { return a.start(done, action) })
}

func (a *presenceAgent) start(done func(error), action func(affiliation.ID) affiliation.Event) error {
	if a.machine == nil {
		return ErrNotReady
	}
	id := a.machine.NewID()
	a.results[id] = done
	err := a.feed(action(id), nil)
	if err != nil {
		delete(a.results, id)
	}
	return err
}

// tell is feed for news. A client that is closing restores and retries nothing.
func (a *presenceAgent) tell(ev affiliation.Event) {
	if a.machine != nil && !a.c.closing {
		_ = a.feed(ev, nil) // only actions can fail
	}
}

func (a *presenceAgent) route(in *sipua.Incoming) bool {
	serves := a.machine != nil && a.machine.Serves(in.Request)
	if serves {
		_ = a.feed(affiliation.ReceiveRequest{Request: in.Request}, in) // a bad one gets its response
	}
	return serves
}

// feed hands the machine an event. in is the request that the event is, if any.
func (a *presenceAgent) feed(ev affiliation.Event, in *sipua.Incoming) error {
	c := a.c
	out, err := a.machine.Handle(time.Now(), ev)
	a.alarm.set(a.machine.Deadline())
	for _, o := range out {
		switch o := o.(type) {
		case affiliation.SendResponse:
			c.respond(in, o.Response)
		case affiliation.OpenDialog:
			a.subscribe(o)
		case affiliation.SendRequest:
			if d := a.dialogs[o.Dialog]; d != nil {
				d.send(o.Request, a.answer(o.ID))
			} else {
				c.send(o.Request, a.answer(o.ID))
			}
		case affiliation.DropDialog:
			if d := a.dialogs[o.Dialog]; d != nil {
				d.drop()
				delete(a.dialogs, o.Dialog)
			}
		case affiliation.Completed:
			done := a.results[o.ID]
			delete(a.results, o.ID)
			done(o.Err)
		default:
			a.report(o)
		}
	}
	if !a.mcdata {
		c.followAffiliations()
	}
	return err
}

func (a *presenceAgent) answer(id affiliation.ID) func(*callsetup.Response) {
	return func(res *callsetup.Response) { a.tell(affiliation.ReceiveResponse{ID: id, Response: res}) }
}

func (a *presenceAgent) subscribe(o affiliation.OpenDialog) {
	a.dialogs[o.Dialog] = a.c.open(o.Request, sipua.Handler{
		Response: a.answer(o.Dialog),
		Request: func(in *sipua.Incoming) {
			if a.c.closing {
				a.c.respond(in, &callsetup.Response{Status: 200})
				return
			}
			_ = a.feed(affiliation.ReceiveNotify{Dialog: o.Dialog, Request: in.Request}, in) // a bad one gets its response
		},
		End: func(error) {
			a.tell(affiliation.DialogEnded{Dialog: o.Dialog})
			delete(a.dialogs, o.Dialog)
		},
	})
}

// report passes the machine's news on to the user.
func (a *presenceAgent) report(o affiliation.Output) {
	c := a.c
	switch o := o.(type) {
	case affiliation.AffiliationsChanged:
		c.emit(AffiliationsChanged{o.User, o.Affiliations, a.mcdata})
	case affiliation.AliasesChanged:
		if o.User == c.user && !a.mcdata {
			c.holdAliases(o.Aliases)
		}
		c.emit(AliasesChanged{o.User, o.Aliases, a.mcdata})
	case affiliation.GroupDataChanged:
		c.emit(GroupDataChanged(o))
	case affiliation.SettingsChanged:
		c.emit(SettingsChanged{o.Clients, a.mcdata})
	case affiliation.Suggested:
		c.emit(AffiliationSuggested{o.By, o.Change, a.mcdata})
	case affiliation.Regrouped:
		c.setRegroup(o.Regroup.ID, o.Regroup.Preconfigured, o.Regroup.Groups)
		c.emit(Regrouped(o))
	case affiliation.RegroupRemoved:
		c.setRegroup(o.Regroup.ID, "", nil)
		c.emit(RegroupRemoved(o))
	case affiliation.WatchEnded:
		c.emit(WatchEnded{o.Topic, o.Err, a.mcdata})
	case affiliation.Unconfirmed:
		c.tolerate("the server sends no NOTIFY of " + o.Topic.Kind.String() + ", so its 200 counts as success")
	case affiliation.Failed:
		c.emit(AffiliationFailed{o.Err, a.mcdata})
	}
}

func (c *Client) holdAliases(all []affiliation.Alias) {
	before := c.presence.aliases
	var now []string
	for _, a := range all {
		if a.Client == c.cfg.ClientID && a.Status == pidf.Activated {
			now = append(now, a.ID)
		}
	}
	c.presence.aliases = now
	for _, alias := range slices.Concat(before, now) {
		if active := slices.Contains(now, alias); active != slices.Contains(before, alias) {
			for _, hear := range c.presence.aliasChanged {
				c.later(func() { hear(alias, active) })
			}
		}
	}
}

// noticeGroupGone hears of a call to a group that the server does not have.
func (c *Client) noticeGroupGone(x exchange) {
	refusal := x.response.Header.Warnings()
	if x.request.Method != callsetup.MethodInvite || len(refusal) == 0 ||
		refusal[0].Code != callsetup.WarningNoGroupDocument && refusal[0].Code != callsetup.WarningNoSuchGroup {
		return
	}
	part, _ := x.request.Body.Find(mcpttinfo.ContentType)
	if info, err := mcpttinfo.Parse(part.Data); err == nil {
		c.presence.voice.tell(affiliation.GroupGone{Group: info.RequestURI})
	}
}
