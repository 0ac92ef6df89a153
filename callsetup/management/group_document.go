package management

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
)

// noLimit is the maximum duration that a pre-arranged group must state (TS 24.481 7.2.7) if it has none.
const noLimit = math.MaxInt32 * time.Second

// describe returns a group's document (TS 24.481 7.2). What the directory has no field for
// comes from the document that a user gave, if any.
func (f *Function) describe(g *directory.Group, given *config.Group) *config.Group {
	doc := *cmp.Or(given, new(config.Group))
	if len(doc.Services) == 0 {
		doc.Services = []config.GroupService{
			{Enabler: callsetup.ServiceMCPTT.String(), Speech: true}, {Enabler: callsetup.ServiceShortData.String()},
		}
	}
	doc.URI, doc.DisplayName, doc.Owner, doc.Disabled = g.ID, g.Name, g.Owner, g.Disabled
	doc.InviteMembers, doc.PoCInviteMembers, doc.PoCMaxParticipants = new(!g.Chat), nil, nil
	doc.PreconfiguredUseOnly, doc.ProtectMedia = ifSet(g.Preconfigured), new(g.Protected)
	doc.AudioCutIn, doc.MultiTalker, doc.MaxTalkers = ifSet(g.AudioCutIn), ifSet(g.Talkers > 1), uint32(g.Talkers)
	doc.MaxParticipants, doc.MinToStart = ifSet(uint32(g.MaxParticipants)), ifSet(uint16(min(g.MinParticipants, 1<<16-1)))
	doc.HangTime, doc.MaxDuration = g.HangTime, g.MaxDuration
	if !g.Chat {
		doc.MaxDuration = cmp.Or(g.MaxDuration, noLimit)
	}
	doc.MinAffiliated, doc.RequiredTimeout = uint32(g.MinAffiliated), g.RequiredMemberWait
	if g.AbandonWithoutRequired {
		doc.OnRequiredTimeout = config.Abandon
	} else if doc.OnRequiredTimeout != "" {
		doc.OnRequiredTimeout = config.Proceed
	}
	doc.VoiceEncodings, doc.OffNetwork = g.Codecs, offNetwork(g, doc.OffNetwork)
	doc.BindingAliases, doc.BindingIfLastAliases = g.BindingAliases, g.BindingIfLastAliases
	doc.MCData.ShortData, doc.MCData.MaxShortDataSize = config.Permit(!g.NoShortData), ifSet(uint32(g.MaxDataSize))
	doc.MCData.ProtectMedia, doc.ProtectFloorControl = new(g.ProtectsData()), f.protectsFloor(g, given)
	doc.Temporary, doc.Regrouped, doc.Keys = nil, nil, nil
	if g.Temporary() {
		doc.Temporary = &config.Temporary{Constituents: g.Constituents}
	}
	doc.Rules = []config.GroupRule{{ID: "members", If: config.Conditions{Member: true}, Rights: config.GroupRights{
		StartCall: config.Allowed, Join: config.Allowed,
		GetMemberList: config.Permit(!hidesMembers(given)), GetAffiliationList: config.Allowed,
		EmergencyCall: config.Permit(!g.NoEmergency), ImminentPerilCall: config.Permit(!g.NoImminentPeril),
		EmergencyAlert: config.Permit(!g.NoAlerts), ConferenceState: config.Permit(!g.NoConferenceEvents),
		MCDataTransmit: config.Permit(!g.NoShortData),
	}}}
	before := make(map[string]config.Member, len(doc.Members))
	for _, m := range doc.Members {
		before[m.URI] = m
	}
	doc.Members = make([]config.Member, len(g.Members))
	for i, m := range g.Members {
		e := before[m.User]
		e.URI, e.Priority, e.ParticipantType = m.User, new(m.Priority), m.Type
		e.Required, e.ReceiveOnly, e.MultiTalker = m.Required, m.ReceiveOnly, g.Talkers > 1
		e.AffiliationRequired = m.MustAffiliate
		e.MaxDataSize = ifSet(uint32(m.MaxDataSize))
		if u := f.dir.User(m.User); u != nil {
			e.DisplayName, e.MCDataID = cmp.Or(u.Name, e.DisplayName), u.DataID
		} else if f.home(m.User) != nil {
			e.MCDataID = cmp.Or(e.MCDataID, m.User)
		}
		doc.Members[i] = e
	}
	return &doc
}

// protectsFloor is stated outright, since absent means true even where clients are given no keys.
// A group in the clear does not demand it by default, which would shut out clients with no keys.
func (f *Function) protectsFloor(g *directory.Group, given *config.Group) *bool {
	return new(f.cfg.Protect && (f.cfg.RequireProtection || *cmp.Or(valueOf(given).ProtectFloorControl, &g.Protected)))
}

// fillDefaults states what a user's document leaves out. By TS 24.481 7.2.8 an MCPTT group
// is a protected chat group, and an MCData group is protected. Those defaults hold only for
// a service that the document names: otherwise the group is pre-arranged, its speech is
// protected like the server's signalling, and its data like its speech.
func (f *Function) fillDefaults(doc *config.Group) {
	names := func(service callsetup.Service) bool {
		return slices.ContainsFunc(doc.Services, func(s config.GroupService) bool { return strings.HasPrefix(s.Enabler, service.String()) })
	}
	speech := names(callsetup.ServiceMCPTT)
	doc.ProtectMedia = cmp.Or(doc.ProtectMedia, new(speech || f.cfg.Protect))
	if speech {
		doc.InviteMembers = new(doc.Prearranged())
	}
	if names(callsetup.ServiceMCData) {
		doc.MCData.ProtectMedia = cmp.Or(doc.MCData.ProtectMedia, new(true))
	}
}

func ifSet[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}

func valueOf[T any](p *T) T { return *cmp.Or(p, new(T)) }

// hidesMembers takes a document with the one rule that describe writes.
func hidesMembers(doc *config.Group) bool {
	return doc != nil && len(doc.Rules) == 1 && doc.Rules[0].Rights.GetMemberList != config.Allowed
}

// groupOf is the reverse of describe, for a document with at most one rule.
func groupOf(doc *config.Group) directory.Group {
	g := directory.Group{
		ID: doc.URI, Name: doc.DisplayName, Owner: doc.Owner, Disabled: doc.Disabled,
		Chat:          cmp.Or(doc.InviteMembers, doc.PoCInviteMembers) != nil && !doc.Prearranged(),
		Preconfigured: valueOf(doc.PreconfiguredUseOnly), Protected: *cmp.Or(doc.ProtectMedia, new(true)),
		AudioCutIn: valueOf(doc.AudioCutIn), NoShortData: doc.MCData.ShortData == config.Denied,
		MaxParticipants: int(valueOf(cmp.Or(doc.MaxParticipants, doc.PoCMaxParticipants))), MinParticipants: int(valueOf(doc.MinToStart)),
		HangTime: doc.HangTime, BindingAliases: doc.BindingAliases, BindingIfLastAliases: doc.BindingIfLastAliases,
		MaxDataSize: int(valueOf(doc.MCData.MaxShortDataSize)), Codecs: doc.VoiceEncodings,
	}
	// An action that is not known abandons the call (TS 24.481 7.2.2).
	g.AbandonWithoutRequired = doc.OnRequiredTimeout != "" && doc.OnRequiredTimeout != config.Proceed
	g.MinAffiliated, g.RequiredMemberWait = int(doc.MinAffiliated), doc.RequiredTimeout
	if address := doc.OffNetwork.Address; address != defaultAddress(doc.URI) {
		g.OffNetworkAddress = address
	}
	if doc.MaxDuration != noLimit {
		g.MaxDuration = doc.MaxDuration
	}
	// A stored document may be silent on data, which then goes with speech.
	if protect := doc.MCData.ProtectMedia; protect != nil && *protect != g.Protected {
		g.ProtectedData = new(*protect)
	}
	if valueOf(doc.MultiTalker) {
		g.Talkers = max(2, int(doc.MaxTalkers))
	}
	if doc.Temporary != nil {
		g.Constituents = slices.Clone(doc.Temporary.Constituents)
	}
	if len(doc.Rules) > 0 {
		r := doc.Rules[0].Rights
		g.NoEmergency, g.NoImminentPeril = r.EmergencyCall != config.Allowed, r.ImminentPerilCall != config.Allowed
		g.NoAlerts, g.NoConferenceEvents = r.EmergencyAlert != config.Allowed, r.ConferenceState != config.Allowed
		g.NoShortData = g.NoShortData || r.MCDataTransmit == config.Denied
	}
	for _, m := range doc.Members {
		g.Members = append(g.Members, directory.Member{
			User: m.URI, Priority: valueOf(m.Priority), Type: m.ParticipantType, ReceiveOnly: m.ReceiveOnly, Required: m.Required,
			MustAffiliate: m.AffiliationRequired,
			MaxDataSize:   int(valueOf(m.MaxDataSize)),
		})
	}
	return g
}

const maxRules = 64

// mergeRules leaves a document with one rule for all its members. Rules that the servers
// would not enforce are refused, so that nobody relies on them.
func mergeRules(doc *config.Group) error {
	if len(doc.Rules) == 0 {
		return nil
	}
	particular := func(r config.GroupRule) bool { return r.If.Identity != nil || r.If.Others }
	if len(doc.Rules) > maxRules || slices.ContainsFunc(doc.Rules, particular) {
		return constraint("rules must be few, and hold for all members alike")
	}
	const anyone = "sip:member"
	rights := (&config.Group{Members: []config.Member{{URI: anyone}}, Rules: doc.Rules}).Rights(anyone)
	if rights.StartCall == config.Denied || rights.Join == config.Denied {
		return constraint("members may always start and join calls: disable the group, or make them receive-only")
	}
	doc.Rules = []config.GroupRule{{Rights: rights}}
	return nil
}

// regroupedInto returns the temporary group that a group's document and keys tell of, or nil.
func (f *Function) regroupedInto(id string) *directory.Group {
	if t := f.dir.Group(f.dir.RegroupedInto(id)); t != nil && t.Template == "" {
		return t
	}
	return nil
}

// regroupedElement is what a constituent's document says of its temporary group. The values
// must equal that group's own (TS 24.481 7.2.11.1).
func (f *Function) regroupedElement(t *directory.Group, given *config.Group) config.Regrouped {
	if c := f.combined[t.ID]; c != nil {
		return c.element
	}
	return config.Regrouped{
		TemporaryGroup: t.ID, Requestor: cmp.Or(t.Owner, f.cfg.GMS), Constituents: t.Constituents,
		ProtectMedia: new(t.Protected), ProtectFloorControl: f.protectsFloor(t, given),
		Priority: valueOf(given).Priority, MulticastFloorControl: valueOf(given).MulticastFloorControl,
	}
}

// rendered is a group's document, made when it is first asked for.
type rendered struct {
	whole *document
	bare  *config.Group // without the members
}

func (f *Function) render(g *group) (*rendered, error) {
	if g.rendered != nil {
		return g.rendered, nil
	}
	doc := f.describe(g.seen, g.made.document())
	if t := f.regroupedInto(g.seen.ID); t != nil {
		doc.Regrouped = []config.Regrouped{f.regroupedElement(t, valueOf(f.groups[t.ID]).made.document())}
	}
	whole, err := encode(config.GroupContentType, doc)
	if err != nil {
		return nil, err
	}
	doc.Members = nil
	g.rendered = &rendered{whole, doc}
	return g.rendered, nil
}

// view returns a group's document with only those members, under the tag of the whole.
func (r *rendered) view(members ...config.Member) (*document, error) {
	doc := *r.bare
	doc.Members = members
	data, err := doc.Marshal()
	return &document{r.whole.contentType, r.whole.tag, data}, err
}
