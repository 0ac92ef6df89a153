package presence

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/pidf"
)

const (
	// A PUBLISH that fails for a passing reason is sent again after firstRetry, and then ever less often.
	firstRetry, lastRetry = 200 * time.Millisecond, 30 * time.Second
	// implicitWait is the time that a call or an alert has to affiliate its sender at the owner. A PUBLISH
	// ahead of the INVITE would have the owner invite the caller to a running call.
	implicitWait = 2 * time.Second
	// maxPublishing bounds the unanswered PUBLISHes to one peer, so that a link's return is no flood.
	maxPublishing = 64
)

// A claim is a user's affiliation to a group, or hold on an alias, that a peer owns. It is published there,
// and a subscription brings the owner's word (9.2.2.2.6, 9.2.2.2.7, 9A.2.2.2.6, 9A.2.2.2.7).
//
// The text drops a claim whose PUBLISH times out. Here it stays pending, and returns with the link.
type claim struct {
	causeID string // the p-id of the client's PUBLISH whose outcome has yet to be notified
	// fresh are the clients whose affiliation has begun since the owner last took a PUBLISH. It may still list them
	// from before they, or we, restarted, and so not know that they have lost the group's call and alerts.
	fresh []string

	claimKey
	owner             string   // the peer's name
	node              bool     // which is one of our own nodes
	wanted, confirmed []string // client IDs; for an alias, the user
	takeOver          bool
	leaver            *client // has asked to be the last to go, which the owner may forbid

	queued, publishing bool
	outdated           bool // the PUBLISH in flight no longer says what is wanted
	withdrew           bool // a client has left, and the NOTIFY of that may still be on its way
	publishID          string
	subscription       ID
	retry              time.Duration
}

type claimKey struct {
	topic topic
	user  string
}

// An outlet is the PUBLISHes that wait for one peer.
type outlet struct {
	waiting  []*claim
	inFlight int
}

func (l *list) claimKey(id string) claimKey {
	return claimKey{topic{l.kind, id, l.owner.mcdata}, l.owner.User}
}

// pending reports an item that its owner has yet to confirm. A node has our own directory, so its
// word on a group is not waited for.
func (f *Function) pending(l *list, id string) bool {
	c := f.claims[l.claimKey(id)]
	if c == nil || l.kind == aliases {
		return c != nil && len(c.confirmed) == 0
	}
	return !c.node && !slices.Contains(c.confirmed, l.owner.ID)
}

// holdsAlias reports whether a client's user has an alias active.
func (f *Function) holdsAlias(c *client, alias string) bool {
	return slices.Contains(c.lists[aliases].items, alias) && !f.pending(&c.lists[aliases], alias)
}

// wantedBy returns what the owner is to hold for a user.
func (f *Function) wantedBy(key claimKey) (wanted []string) {
	for _, c := range f.clients[userKey{key.user, key.topic.mcdata}] {
		switch {
		case !slices.Contains(c.lists[key.topic.kind].items, key.topic.id):
		case key.topic.kind == aliases:
			return []string{key.user}
		default:
			wanted = append(wanted, c.ID)
		}
	}
	return wanted
}

// claim has a group's or an alias's owner told of a change, if that is a peer. It returns the claim or nil.
func (f *Function) claim(key claimKey) *claim {
	c := f.claims[key]
	if c == nil {
		p := f.home(key.topic.id)
		if p == nil {
			return nil
		}
		c = &claim{claimKey: key, owner: p.Name, node: p.Trusted}
		f.claims[key] = c
	}
	before := c.wanted
	c.wanted = f.wantedBy(key)
	c.withdrew = c.withdrew || len(difference(before, c.wanted)) > 0
	c.confirmed = slices.DeleteFunc(c.confirmed, func(id string) bool { return !slices.Contains(c.wanted, id) })
	if len(c.wanted) > 0 {
		f.settleLeaving(c)
	}
	c.expire(f)
	return c
}

// expire has the claim published. One PUBLISH goes at a time, or an older could overtake a newer (RFC 3903 4).
func (c *claim) expire(f *Function) {
	f.timers.Stop(c)
	c.outdated = c.publishing
	if c.publishing || c.queued {
		return
	}
	if f.outlets[c.owner] == nil {
		f.outlets[c.owner] = new(outlet)
	}
	c.queued, f.outlets[c.owner].waiting = true, append(f.outlets[c.owner].waiting, c)
}

// awaitImplicit leaves it to the request in hand to affiliate at the owner, whose NOTIFY then says so (9.2.2.2.13).
func (f *Function) awaitImplicit(key claimKey) {
	c := f.claims[key]
	if c == nil || !c.queued || c.node {
		return
	}
	c.queued, c.publishID, c.fresh = false, "", nil
	f.timers.Set(c, f.now.Add(implicitWait))
	f.watchClaim(c)
}

// sendClaims ends each event, so that several changes make one PUBLISH.
func (f *Function) sendClaims() {
	if len(f.outlets) == 0 {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(f.outlets)) {
		o := f.outlets[name]
		for ; len(o.waiting) > 0 && o.inFlight < maxPublishing; o.waiting = o.waiting[1:] {
			if c := o.waiting[0]; c.queued && c.owner == name {
				f.publishClaim(c, o)
			}
		}
		if o.inFlight == 0 {
			delete(f.outlets, name)
		}
	}
}

func (f *Function) publishClaim(c *claim, o *outlet) {
	c.queued, c.publishID = false, f.unique()+"@"+f.cfg.Host
	doc := ownerDocument(c.topic, f.wireID(c.user, c.topic.mcdata), c.wanted, c.publishID, time.Time{})
	for i, a := range doc.Tuples[0].Affiliations {
		if slices.Contains(c.fresh, a.Client) {
			doc.Tuples[0].Affiliations[i].Status = pidf.Affiliating
		}
	}
	if c.takeOver && len(c.wanted) > 0 {
		doc.Tuples[0].TakeOver = new(true)
	}
	req := f.claimRequest(c, callsetup.MethodPublish, subject.Document{ContentType: pidf.ContentType, Body: doc})
	if req == nil && c.node && f.peer(c.owner) == nil && len(c.wanted) > 0 { // another node is about to take over
		f.retryClaim(c)
		return
	} else if req == nil {
		f.refuseClaim(c, nil)
		return
	}
	c.publishing = true
	o.inFlight++
	f.ask(c.owner, req, func(res *callsetup.Response) {
		c.publishing = false
		o.inFlight--
		if f.claims[c.claimKey] == c {
			f.claimPublished(c, res)
		}
	})
}

// claimRequest returns nil if the owner is gone, or an ID is one that XML cannot hold.
func (f *Function) claimRequest(c *claim, method callsetup.Method, doc subject.Document) *callsetup.Request {
	p, mcdata := f.peer(c.owner), c.topic.mcdata
	info := subject.Info{MCData: mcdata, Target: c.topic.id, Caller: f.wireID(c.user, mcdata)}
	body, err := subject.Encode(info.Document(), doc)
	if p == nil || err != nil {
		return nil
	}
	req := f.toPeer(method, controllingPSI(p, mcdata), f.psi(mcdata), mcdata, body)
	req.Header.Add("Event", "presence")
	req.Header.Add(restoresHeader, "all")
	req.Header.Add("Expires", subject.Forever)
	if len(c.wanted) == 0 {
		req.Header.Set("Expires", "0")
	}
	return req
}

func (f *Function) claimPublished(c *claim, res *callsetup.Response) {
	switch {
	case c.outdated:
		c.expire(f)
	case !res.Success():
		f.claimFailed(c, res)
	case len(c.wanted) == 0:
		f.dropClaim(c)
	default:
		c.takeOver, c.fresh = false, nil
		f.watchClaim(c)
	}
}

func (f *Function) claimFailed(c *claim, res *callsetup.Response) {
	// A node's directory may lag behind ours. If it is ahead, ours will end the affiliation.
	if !passing(res) && (!c.node || c.topic.kind == aliases || len(c.wanted) == 0) {
		f.refuseClaim(c, res)
		return
	}
	f.unwatchClaim(c) // the next one's first NOTIFY will say what holds
	f.retryClaim(c)
}

// retryClaim is for an owner that may have lost the claim. An alias stays active until the owner says otherwise.
func (f *Function) retryClaim(c *claim) {
	c.retry = min(max(2*c.retry, firstRetry), lastRetry)
	f.timers.Set(c, f.now.Add(c.retry))
	f.settleLeaving(c)
	if c.topic.kind == groups {
		f.confirm(c, nil)
	}
}

// refuseClaim takes from the user's clients what the owner has refused, or gives back what they may not leave.
func (f *Function) refuseClaim(c *claim, res *callsetup.Response) {
	leaver := c.leaver
	if leaver != nil && res != nil && res.Status == 403 && !isNotMember(res) && f.client(leaver.Client, leaver.mcdata) == leaver {
		if f.join(leaver, c.topic.id) {
			return
		}
	}
	c.wanted = nil
	f.dropClaim(c)
	var contested []string
	if u := f.cfg.Directory.User(c.user); u != nil && u.Rights.TakeOverAlias && res != nil && isFull(res) {
		contested = []string{c.topic.id}
	}
	for _, client := range f.clients[userKey{c.user, c.topic.mcdata}] {
		f.withdraw(&client.lists[c.topic.kind], c.topic.id, contested)
	}
}

// withdraw takes an item off a list at its owner's word, so the owner is not told.
func (f *Function) withdraw(l *list, id string, contested []string) {
	if slices.Contains(l.items, id) {
		f.replace(l, difference(l.items, []string{id}))
		f.notifyUser(l, progress{list: l, contested: contested})
		f.tell(l, nil, []string{id})
	}
}

func (f *Function) dropClaim(c *claim) {
	f.unwatchClaim(c)
	f.timers.Stop(c)
	c.queued = false
	delete(f.claims, c.claimKey)
	f.settleLeaving(c)
}

// settleLeaving ends the status "deaffiliating".
func (f *Function) settleLeaving(c *claim) {
	if c.leaver != nil {
		l := &c.leaver.lists[groups]
		c.leaver, l.leaving = nil, difference(l.leaving, []string{c.topic.id})
		f.notifyUser(l, c.outcome())
	}
}

func (c *claim) outcome() (p progress) {
	p.publishID, c.causeID = c.causeID, ""
	return p
}

func (f *Function) watchClaim(c *claim) {
	filter, err := pidf.TupleFilter(f.wireID(c.user, c.topic.mcdata), c.topic.mcdata)
	if c.subscription != 0 || err != nil {
		return
	}
	req := f.claimRequest(c, callsetup.MethodSubscribe, subject.Document{ContentType: pidf.FilterContentType, Body: filter})
	if req == nil {
		return
	}
	c.subscription = f.watch(c.owner, req, watch{
		answered: func(res *callsetup.Response) {
			if !res.Success() && !c.publishing && !c.queued && c.publishID != "" {
				f.claimFailed(c, res)
			}
		},
		notified: func(req *callsetup.Request) *refusal { return f.claimNotified(c, req) },
		ended: func() {
			c.subscription = 0
			f.retryClaim(c)
		},
	})
}

func (f *Function) unwatchClaim(c *claim) {
	f.unwatch(c.subscription)
	c.subscription = 0
}

// claimNotified takes the owner's word on the clients that have asked, and on no others. One that it does
// not list is out if it was confirmed, or if the NOTIFY answers our last PUBLISH.
func (f *Function) claimNotified(c *claim, req *callsetup.Request) *refusal {
	part, found := req.Body.Find(pidf.ContentType)
	if !found {
		return nil
	}
	doc, err := pidf.Parse(part.Data)
	if err != nil || doc.Entity != c.topic.id {
		return &refusal{status: 400, cause: "there is no presence document of the group or alias that can be read"}
	}
	listed, _ := listedIn(doc, c.topic.kind, f.wireID(c.user, c.topic.mcdata))
	answers := !c.outdated && !c.queued && c.publishID != "" && cmp.Or(doc.AliasPublishID, doc.PublishID) == c.publishID
	var confirmed, out []string
	lasts := forever
	for _, id := range c.wanted {
		i := slices.IndexFunc(listed, func(h holding) bool { return (c.topic.kind == aliases || h.client == id) && h.expires.After(f.now) })
		switch {
		case i >= 0:
			confirmed, lasts = append(confirmed, id), min(lasts, listed[i].expires.Sub(f.now))
		case c.node && c.topic.kind == groups: // its view may be ahead of ours
			f.retryClaim(c)
		case !answers && c.withdrew && slices.Contains(c.confirmed, id): // it may have left and returned, so ask again
			c.withdrew = false
			f.retryClaim(c)
		case answers || slices.Contains(c.confirmed, id):
			out = append(out, id)
		}
	}
	c.withdrew = c.withdrew && !answers
	if len(out) > 0 && len(out) == len(c.wanted) {
		f.refuseClaim(c, nil)
		return nil
	}
	c.wanted = difference(c.wanted, out)
	for _, id := range out {
		f.withdraw(&f.client(identity(c.user, id), c.topic.mcdata).lists[groups], c.topic.id, nil)
	}
	if len(confirmed) == len(c.wanted) && len(confirmed) > 0 {
		c.retry = 0
		f.timers.Set(c, f.now.Add(max(lasts/2, time.Second)))
	}
	f.confirm(c, confirmed)
	return nil
}

func (f *Function) confirm(c *claim, confirmed []string) {
	same := slices.Equal(confirmed, c.confirmed)
	c.confirmed = confirmed
	clients := f.clients[userKey{c.user, c.topic.mcdata}]
	if same || len(clients) == 0 || c.node && c.topic.kind == groups {
		return
	}
	l := &clients[0].lists[c.topic.kind]
	f.notifyUser(l, c.outcome())
	if l.kind == aliases {
		f.tell(l, []string{c.topic.id}, nil)
	}
}

// reviewClaim follows the routes: a claim goes to its new owner, or is no longer needed.
func (f *Function) reviewClaim(c *claim) {
	switch p := f.home(c.topic.id); {
	case p != nil && p.Name == c.owner:
	case p != nil:
		f.dropClaim(c)
		if moved := f.claim(c.claimKey); c.topic.kind == aliases {
			moved.confirmed = c.confirmed
		}
	case c.topic.kind == aliases && !c.node:
		f.refuseClaim(c, nil)
	default:
		f.confirm(c, c.wanted)
		f.dropClaim(c)
	}
}

// sortedClaims gives events that touch many claims a steady order.
func (f *Function) sortedClaims() []*claim {
	return slices.SortedFunc(maps.Values(f.claims), func(a, b *claim) int {
		return cmp.Or(compareTopics(a.topic, b.topic), cmp.Compare(a.user, b.user))
	})
}

// unique returns an entity tag or a p-id. The time keeps one from before a restart from matching.
func (f *Function) unique() string {
	return strconv.FormatInt(f.now.UnixNano(), 36) + "." + strconv.FormatUint(uint64(f.NewID()), 36)
}
