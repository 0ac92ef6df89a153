package client

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/driver"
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
	driver  *driver.Driver[affiliation.Event, affiliation.Output]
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
		configure()
		if c.presence.position != nil {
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
		return
	}
	a.results = map[affiliation.ID]func(error){}
	a.driver = drive(a.c, a.c.stack(), untilClosing{a.machine, a.c}, a.carryOut)
	if !a.mcdata {
		a.driver.After = a.c.followAffiliations
	}
}

// untilClosing keeps a client that is closing from restoring or retrying anything.
type untilClosing struct {
	*affiliation.Machine
	c *Client
}

func (m untilClosing) FromSIP(sip callsetup.Event) (affiliation.Event, bool) {
	if _, isRequest := sip.(callsetup.ReceiveRequest); m.c.closing && !isRequest {
		return nil, false
	}
	return m.Machine.FromSIP(sip)
}

func (m untilClosing) Handle(now time.Time, ev affiliation.Event) ([]affiliation.Output, error) {
	if _, isNotify := ev.(affiliation.ReceiveNotify); m.c.closing && isNotify {
		return []affiliation.Output{affiliation.SendResponse{Response: &callsetup.Response{Status: 200}}}, nil
	}
	return m.Machine.Handle(now, ev)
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
	err := a.driver.Handle(action(id))
	if err != nil {
		delete(a.results, id)
	}
	return err
}

// tell hands in an event that has no result. A client that is closing restores and retries nothing.
func (a *presenceAgent) tell(ev affiliation.Event) {
	if a.machine != nil && !a.c.closing {
		a.driver.Tell(ev)
	}
}

func (a *presenceAgent) route(in *sipua.Incoming) bool {
	serves := a.machine != nil && a.machine.Serves(in.Request)
	if serves {
		a.driver.Serve(incoming{a.c, in})
	}
	return serves
}

// carryOut passes on to the user what the machine has to say.
func (a *presenceAgent) carryOut(o affiliation.Output) {
	c := a.c
	switch o := o.(type) {
	case affiliation.Completed:
		done := a.results[o.ID]
		delete(a.results, o.ID)
		done(o.Err)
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
