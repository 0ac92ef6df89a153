package serverconfig

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/callsetup/directory"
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
	return p.checked(p.id(to), func(n *yaml.Node) {
		if p.ownID(*to) {
			p.fail(n, "%s is an identity of the server itself", *to)
		} else if p.first(n, kindID, *to) {
			p.lines[name{kind, *to}] = n.Line
		}
	})
}

// known reads the ID of a user or a group that the file defines anywhere.
func (p *parser) known(kind string) func(*string) reader {
	return func(to *string) reader {
		return p.checked(p.id(to), func(n *yaml.Node) {
			if id := *to; p.lines[name{kind, id}] == 0 {
				key := p.Key
				p.pending = append(p.pending, func() {
					if p.lines[name{kind, id}] == 0 {
						p.fail(n, "%s: there is no %s %s", key, kind, id)
					}
				})
			}
		})
	}
}

// groupOf reads the ID of a group of which the user must be a member.
func (p *parser) groupOf(u *server.User) func(*string) reader {
	return func(to *string) reader {
		return p.checked(p.known(kindGroup)(to), func(n *yaml.Node) {
			key, group := p.Key, *to
			p.pending = append(p.pending, func() {
				if _, member := p.dir.Member(group, u.ID); !member && u.ID != "" && p.dir.Group(group) != nil {
					p.fail(n, "%s: %s is not among the members of %s", key, u.ID, group)
				}
			})
		})
	}
}

func (p *parser) user(n *yaml.Node) {
	u, account := server.User{Rights: server.StandardRights()}, server.Account{}
	ok := p.fields(n, []field{
		{"id", p.newID(&u.ID, kindUser)},
		{"name", p.text(&u.Name)},
		{"login", p.text(&account.Name)},
		{"password_hash", secret(p, &account.PasswordHash, `a bcrypt hash of cost 4 to 16, as "mcptt password" prints`, matching(bcryptHash))},
		{"mcdata_id", p.id(&u.DataID)},
		{"organization", p.text(&u.Organization)},
		{"disabled", p.flag(&u.Disabled)},
		{"rights", func(n *yaml.Node) { u.Rights = server.Rights{}; p.rights(&u.Rights, true)(n) }},
		{"without_rights", p.rights(&u.Rights, false)},
		{"implicit_groups", list(p, &u.ImplicitGroups, p.groupOf(&u))},
		{"emergency_group", p.groupOf(&u)(&u.EmergencyGroup)},
		{"aliases", list(p, &u.Aliases, p.id)},
		{"contacts", list(p, &u.Contacts, p.known(kindUser))},
		{"text_senders", list(p, &u.DataSenders, p.known(kindUser))},
		{"controls", list(p, &u.Controls, p.known(kindUser))},
		{"max_group_calls", number(p, &u.MaxGroupCalls, 1, 0xffff)},
		{"max_private_calls", number(p, &u.MaxPrivateCalls, 1, 0xffff)},
		{"max_affiliations", number(p, &u.MaxAffiliations, 1, 0xffff)},
	}, "id")
	if !ok {
		return
	}
	if u.DataID != "" && u.DataID != u.ID {
		p.newID(new(string), "MCData ID")(&yaml.Node{Kind: yaml.ScalarNode, Value: u.DataID, Line: n.Line})
	}
	cfg := &p.file.Server
	if account.User = u.ID; account.PasswordHash != "" {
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

// accept reports what the directory has against an entry, unless it is said already.
func (p *parser) accept(n *yaml.Node, err error) {
	if err != nil && !slices.ContainsFunc(p.Mistakes, func(m *Mistake) bool { return m.Line == n.Line }) {
		p.fail(n, "%s", strings.TrimPrefix(err.Error(), directory.ErrInvalid.Error()+": "))
	}
}

// heldAlias reads a functional alias that some user may hold: any other is a slip that would bind nobody.
func (p *parser) heldAlias(to *string) reader {
	return p.checked(p.id(to), func(n *yaml.Node) {
		if !p.alone && !slices.ContainsFunc(p.file.Server.Users, func(u server.User) bool { return slices.Contains(u.Aliases, *to) }) {
			p.fail(n, "no user has the alias %s", *to)
		}
	})
}

func (p *parser) group(n *yaml.Node) {
	g, areas := server.Group{Protected: true}, []location.Area(nil)
	var protectedData bool
	ok := p.fields(n, []field{
		{"id", p.newID(&g.ID, kindGroup)},
		{"name", p.text(&g.Name)},
		{"members", p.members(&g)},
		{"chat", p.flag(&g.Chat)},
		{"protected", p.flag(&g.Protected)},
		{"protected_data", p.checked(p.flag(&protectedData), func(*yaml.Node) { g.ProtectedData = &protectedData })},
		{"record", p.flag(&g.Record)},
		{"codecs", list(p, &g.Codecs, p.codec)},
		{"binding_aliases", list(p, &g.BindingAliases, p.heldAlias)},
		{"binding_if_last_aliases", list(p, &g.BindingIfLastAliases, p.heldAlias)},
		{"disabled", p.flag(&g.Disabled)},
		{"preconfigured", p.flag(&g.Preconfigured)},
		{"emergency", p.unless(&g.NoEmergency)},
		{"imminent_peril", p.unless(&g.NoImminentPeril)},
		{"alerts", p.unless(&g.NoAlerts)},
		{"conference_events", p.unless(&g.NoConferenceEvents)},
		{"short_data", p.unless(&g.NoShortData)},
		{"max_text_size", p.count(&g.MaxDataSize)},
		{"queueing", p.unless(&g.NoQueueing)},
		{"talkers", number(p, &g.Talkers, 1, 32)},
		{"audio_cut_in", p.flag(&g.AudioCutIn)},
		{"dual_floor", p.flag(&g.DualFloor)},
		{"min_participants", p.count(&g.MinParticipants)},
		{"min_affiliated", p.count(&g.MinAffiliated)},
		{"required_member_wait", p.duration(&g.RequiredMemberWait)},
		{"abandon_without_required", p.flag(&g.AbandonWithoutRequired)},
		{"max_participants", p.count(&g.MaxParticipants)},
		{"hang_time", p.duration(&g.HangTime)},
		{"max_duration", p.duration(&g.MaxDuration)},
		{"areas", list(p, &areas, p.area)},
	}, "id")
	// A member who is missing from the directory has a mistake of their own.
	if !ok || !p.alone && slices.ContainsFunc(g.Members, func(m server.Member) bool { return p.dir.User(m.User) == nil }) {
		return
	}
	if g.MaxParticipants > 0 && g.MinParticipants > g.MaxParticipants {
		p.fail(n, "min_participants is more than max_participants")
	}
	if !p.alone {
		p.accept(n, p.dir.SetGroup(g))
	}
	cfg := &p.file.Server
	if cfg.Groups = append(cfg.Groups, g); len(areas) > 0 {
		if cfg.Location.GroupAreas == nil {
			cfg.Location.GroupAreas = map[string][]location.Area{}
		}
		cfg.Location.GroupAreas[g.ID] = areas
	}
}

// codec takes the codecs that the server relays, however they are capitalised.
func (p *parser) codec(to *string) reader {
	return p.checked(p.text(to), func(n *yaml.Node) {
		*to = strings.ToUpper(*to)
		if *to != "AMR-WB" && *to != "PCMU" {
			p.wrong(n, "AMR-WB or PCMU")
		}
	})
}

func (p *parser) members(g *server.Group) reader {
	lines := map[string]int{}
	return list(p, &g.Members, func(m *server.Member) reader {
		m.Priority = 1
		user := p.checked(p.known(kindUser)(&m.User), func(n *yaml.Node) {
			if line, twice := lines[m.User]; twice {
				p.fail(n, "%s is already a member, on line %d", m.User, line)
			}
			lines[m.User] = n.Line
		})
		return func(n *yaml.Node) {
			if n.Kind != yaml.MappingNode {
				user(n)
				return
			}
			p.fields(n, []field{
				{"user", user},
				{"priority", number(p, &m.Priority, 0, 255)},
				{"type", p.text(&m.Type)},
				{"receive_only", p.flag(&m.ReceiveOnly)},
				{"required", p.flag(&m.Required)},
				{"must_affiliate", p.flag(&m.MustAffiliate)},
			}, "user")
		}
	})
}
