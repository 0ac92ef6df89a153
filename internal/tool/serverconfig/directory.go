package serverconfig

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/server"
)

// The kinds of name. Users and groups share one set of IDs.
const (
	kindID    = "ID"
	kindUser  = "user"
	kindGroup = "group"
)

var bcryptHash = regexp.MustCompile(`^\$2[aby]\$(0[4-9]|1[0-6])\$[./A-Za-z0-9]{53}$`)

// newID reads the ID that defines a user or a group.
func (p *parser) newID(to *string, kind string) reader {
	return p.Checked(p.ours(p.id)(to), func(n *yaml.Node) {
		if p.ownID(*to) {
			p.Fail(n, "%s is an identity of the server itself", *to)
		} else if p.first(n, kindID, *to) {
			p.lines[name{kind, *to}] = n.Line
		}
	})
}

// known reads the ID of a user or a group that the file defines anywhere, or that is a partner's.
func (p *parser) known(kind string) func(*string) reader {
	return func(to *string) reader {
		return p.Checked(p.id(to), func(n *yaml.Node) {
			if id := *to; p.lines[name{kind, id}] == 0 {
				p.references = append(p.references, reference{name{kind, id}, p.Key, n.Line, ""})
			}
		})
	}
}

// groupOf reads the ID of a group of which the user must be a member.
func (p *parser) groupOf(u *server.User) func(*string) reader {
	return func(to *string) reader {
		return p.Checked(p.id(to), func(n *yaml.Node) {
			p.references = append(p.references, reference{name{kindGroup, *to}, p.Key, n.Line, u.ID})
		})
	}
}

// A reference is a name that is checked once the whole file is read. A file may have one for
// each user, so it holds on to neither its node nor its entry.
type reference struct {
	name
	key    string
	line   int
	member string // a user whom the group must have, if any
}

func (p *parser) checkReferences() {
	for _, r := range p.references {
		if p.lines[r.name] == 0 && !p.isForeign(r.value) {
			p.FailAt(r.line, "%s: there is no %s %s", r.key, r.kind, r.value)
		} else if _, member := p.dir.Member(r.value, r.member); !member && r.member != "" && p.dir.Group(r.value) != nil {
			p.FailAt(r.line, "%s: %s is not among the members of %s", r.key, r.member, r.value)
		}
	}
}

func (p *parser) users(n *yaml.Node) {
	cfg := &p.file.Server
	cfg.Users = slices.Grow(cfg.Users, p.Len(n)) // growing a long list would take its memory twice
	p.Each(p.user)(n)
}

func (p *parser) user(n *yaml.Node) {
	u, account := server.User{Rights: server.StandardRights()}, server.Account{}
	ok := p.Fields(n, []field{
		{"id", p.newID(&u.ID, kindUser)},
		{"name", p.Text(&u.Name)},
		{"login", p.Text(&account.Name)},
		{"password_hash", yamlfile.Secret(p.Parser, &account.PasswordHash, `a bcrypt hash of cost 4 to 16, as "mcptt password" prints`,
			yamlfile.Matching(bcryptHash))},
		{"mcdata_id", p.id(&u.DataID)},
		{"organization", p.Text(&u.Organization)},
		{"disabled", p.Flag(&u.Disabled)},
		{"off_network", p.Unless(&u.NoOffNetwork)},
		{"rights", func(n *yaml.Node) { u.Rights = server.Rights{}; p.rights(&u.Rights, true)(n) }},
		{"without_rights", p.rights(&u.Rights, false)},
		{"implicit_groups", yamlfile.List(p.Parser, &u.ImplicitGroups, p.groupOf(&u))},
		{"partner_groups", yamlfile.List(p.Parser, &u.PartnerGroups, p.partnersID)},
		{"emergency_group", p.groupOf(&u)(&u.EmergencyGroup)},
		{"aliases", yamlfile.List(p.Parser, &u.Aliases, p.id)},
		{"contacts", yamlfile.List(p.Parser, &u.Contacts, p.known(kindUser))},
		{"text_senders", yamlfile.List(p.Parser, &u.DataSenders, p.known(kindUser))},
		{"controls", yamlfile.List(p.Parser, &u.Controls, p.known(kindUser))},
		{"transfer_targets", yamlfile.List(p.Parser, &u.TransferTargets, p.id)},
		{"forward", p.forwarding(&u)},
		{"max_group_calls", yamlfile.Number(p.Parser, &u.MaxGroupCalls, 1, 0xffff)},
		{"max_private_calls", yamlfile.Number(p.Parser, &u.MaxPrivateCalls, 1, 0xffff)},
		{"max_affiliations", yamlfile.Number(p.Parser, &u.MaxAffiliations, 1, 0xffff)},
	}, "id")
	if !ok {
		return
	}
	if u.DataID != "" && u.DataID != u.ID {
		p.newID(new(string), "MCData ID")(&yaml.Node{Kind: yaml.ScalarNode, Value: u.DataID, Line: n.Line})
	}
	cfg := &p.file.Server
	account.User = u.ID
	if account.PasswordHash != "" {
		if short, local := strings.CutSuffix(strings.TrimPrefix(u.ID, "sip:"), "@"+cfg.Domain); local {
			account.Name = cmp.Or(account.Name, short)
		}
		if p.first(n, "login", u.ID) && account.Name != "" && account.Name != u.ID {
			p.first(n, "login", account.Name)
		}
		cfg.Identity.Accounts = append(cfg.Identity.Accounts, account)
	}
	p.accept(n, p.dir.SetUser(u))
	cfg.Users = append(cfg.Users, u)
}

// forwarding reads where a user's private calls go: at once, or after a time with no answer.
func (p *parser) forwarding(u *server.User) reader {
	return func(n *yaml.Node) {
		var fw directory.Forwarding
		var user, alias string
		ok := p.Fields(n, []field{{"to", p.known(kindUser)(&user)}, {"to_alias", p.id(&alias)}, {"after", p.Duration(&fw.Timeout)}})
		if ok && (user == "") == (alias == "") {
			p.Fail(n, "forward needs either to or to_alias")
		} else if ok {
			fw.Target, fw.ToAlias, fw.NoAnswer = cmp.Or(user, alias), alias != "", fw.Timeout > 0
			u.Forwarding = &fw
		}
	}
}

// accept reports what the directory has against an entry, unless it is said already.
func (p *parser) accept(n *yaml.Node, err error) {
	if err != nil && !slices.ContainsFunc(p.Mistakes, func(m *yamlfile.Mistake) bool { return m.Line == n.Line }) {
		p.Fail(n, "%s", strings.TrimPrefix(err.Error(), directory.ErrInvalid.Error()+": "))
	}
}

// heldAlias reads a functional alias that some user may hold: any other is a slip that would bind nobody.
func (p *parser) heldAlias(to *string) reader {
	return p.Checked(p.id(to), func(n *yaml.Node) {
		if !p.alone && !slices.ContainsFunc(p.file.Server.Users, func(u server.User) bool { return slices.Contains(u.Aliases, *to) }) {
			p.Fail(n, "no user has the alias %s", *to)
		}
	})
}

func (p *parser) group(n *yaml.Node) {
	g, areas := server.Group{Protected: true}, []location.Area(nil)
	var protectedData bool
	ok := p.Fields(n, []field{
		{"id", p.newID(&g.ID, kindGroup)},
		{"name", p.Text(&g.Name)},
		{"members", p.members(&g)},
		{"chat", p.Flag(&g.Chat)},
		{"protected", p.Flag(&g.Protected)},
		{"protected_data", p.Checked(p.Flag(&protectedData), func(*yaml.Node) { g.ProtectedData = &protectedData })},
		{"record", p.Flag(&g.Record)},
		{"codecs", yamlfile.List(p.Parser, &g.Codecs, p.codec)},
		{"binding_aliases", yamlfile.List(p.Parser, &g.BindingAliases, p.heldAlias)},
		{"binding_if_last_aliases", yamlfile.List(p.Parser, &g.BindingIfLastAliases, p.heldAlias)},
		{"disabled", p.Flag(&g.Disabled)},
		{"preconfigured", p.Flag(&g.Preconfigured)},
		{"emergency", p.Unless(&g.NoEmergency)},
		{"imminent_peril", p.Unless(&g.NoImminentPeril)},
		{"alerts", p.Unless(&g.NoAlerts)},
		{"conference_events", p.Unless(&g.NoConferenceEvents)},
		{"short_data", p.Unless(&g.NoShortData)},
		{"max_text_size", p.Count(&g.MaxDataSize)},
		{"off_network", p.Unless(&g.NoOffNetwork)},
		{"off_network_address", p.Text(&g.OffNetworkAddress)},
		{"queueing", p.Unless(&g.NoQueueing)},
		{"talkers", yamlfile.Number(p.Parser, &g.Talkers, 1, 32)},
		{"audio_cut_in", p.Flag(&g.AudioCutIn)},
		{"dual_floor", p.Flag(&g.DualFloor)},
		{"min_participants", p.Count(&g.MinParticipants)},
		{"min_affiliated", p.Count(&g.MinAffiliated)},
		{"required_member_wait", p.Duration(&g.RequiredMemberWait)},
		{"abandon_without_required", p.Flag(&g.AbandonWithoutRequired)},
		{"max_participants", p.Count(&g.MaxParticipants)},
		{"hang_time", p.Duration(&g.HangTime)},
		{"max_duration", p.Duration(&g.MaxDuration)},
		{"areas", yamlfile.List(p.Parser, &areas, p.area)},
	}, "id")
	// A member who is missing from the directory has a mistake of their own.
	missing := func(m server.Member) bool { return p.dir.User(m.User) == nil && !p.isForeign(m.User) }
	if !ok || !p.alone && slices.ContainsFunc(g.Members, missing) {
		return
	}
	if g.MaxParticipants > 0 && g.MinParticipants > g.MaxParticipants {
		p.Fail(n, "min_participants is more than max_participants")
	}
	if !p.alone {
		p.accept(n, p.dir.SetGroup(g))
	}
	cfg := &p.file.Server
	cfg.Groups = append(cfg.Groups, g)
	if len(areas) > 0 {
		if cfg.Location.GroupAreas == nil {
			cfg.Location.GroupAreas = map[string][]location.Area{}
		}
		cfg.Location.GroupAreas[g.ID] = areas
	}
}

// codec takes the codecs that the server relays, however they are capitalised.
func (p *parser) codec(to *string) reader {
	return p.Checked(p.Text(to), func(n *yaml.Node) {
		*to = strings.ToUpper(*to)
		if *to != "AMR-WB" && *to != "PCMU" {
			p.Wrong(n, "AMR-WB or PCMU")
		}
	})
}

func (p *parser) members(g *server.Group) reader {
	lines := map[string]int{}
	return yamlfile.List(p.Parser, &g.Members, func(m *server.Member) reader {
		m.Priority = 1
		user := p.Checked(p.known(kindUser)(&m.User), func(n *yaml.Node) {
			if line, twice := lines[m.User]; twice {
				p.Fail(n, "%s is already a member, on line %d", m.User, line)
			}
			lines[m.User] = n.Line
		})
		return func(n *yaml.Node) {
			if n.Kind != yaml.MappingNode {
				user(n)
				return
			}
			p.Fields(n, []field{
				{"user", user},
				{"priority", yamlfile.Number(p.Parser, &m.Priority, 0, 255)},
				{"type", p.Text(&m.Type)},
				{"receive_only", p.Flag(&m.ReceiveOnly)},
				{"required", p.Flag(&m.Required)},
				{"must_affiliate", p.Flag(&m.MustAffiliate)},
			}, "user")
		}
	})
}
