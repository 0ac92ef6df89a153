package cases

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// What every server under test is provisioned with.
const (
	iutMemberPriority    = 3
	iutPrivatePriority   = 99 // the number of priority levels
	iutTalkLimit         = 30 // T2, in seconds
	iutEmergencyPriority = "mcpttp.15"
)

// iutSettings are where a case leaves the usual provisioning.
type iutSettings struct {
	chat    bool
	ipsec   bool // agreed on, if the target has that option
	bearers bool
	talkers int // if several
}

var (
	chatSettings        = iutSettings{chat: true, ipsec: true}
	bearerSettings      = iutSettings{bearers: true}
	multiTalkerSettings = iutSettings{bearers: true, talkers: 2}

	settingsByCase = map[string]iutSettings{"server/6.2": chatSettings, "server/6.4.1": bearerSettings, "server/6.4.2": multiTalkerSettings}
)

// values are the settings in the words of the line protocol.
func (s iutSettings) values() line.Values {
	return line.With("chat", line.Flag(s.chat), "talkers", strconv.Itoa(max(s.talkers, 1)),
		"floor_acks", line.Flag(s.bearers), "wait_for_listeners", line.Flag(s.bearers), "speech_line_first", line.Flag(s.bearers))
}

var settingMeanings = map[string]string{
	"chat":               "the group is a chat group",
	"talkers":            "so many of the group may talk at once",
	"floor_acks":         "floor messages by unicast ask for a Floor Ack",
	"wait_for_listeners": "a Floor Request that moves a call onto a bearer is granted once the members listen there",
	"speech_line_first":  "a bearer's SDP has speech, floor control and the general purpose subchannel, in that order",
}

func difference(from, to line.Values) line.Values {
	maps.DeleteFunc(to, func(name, value string) bool { return from[name] == value })
	return to
}

func (s iutSettings) changes() line.Values { return difference(iutSettings{}.values(), s.values()) }
func (s iutSettings) undo() line.Values    { return difference(s.values(), iutSettings{}.values()) }

func pairs(v line.Values) (namesAndValues []string) {
	for name, value := range v {
		namesAndValues = append(namesAndValues, name, value)
	}
	return namesAndValues
}

// startValues is [Provisioning] for a program.
func startValues(r *sim.Run, site *target.Server, settings iutSettings) line.Values {
	protection := "off"
	if r.Protected {
		protection = "required"
	} else if settings.bearers { // the cases download keys for the bearer in any run
		protection = "offered"
	}
	v := line.With(
		"tester", r.Target.Tester.Address.String(), "domain", site.Domain, "psi", site.PSI, "mcdata_psi", site.DataPSI, "kms_uri", site.KMSURI,
		"app", site.App, "redirect_uri", site.RedirectURI, "group", site.Group, "protection", protection,
		"member_priority", strconv.Itoa(iutMemberPriority), "priority_levels", strconv.Itoa(iutPrivatePriority),
		"talk_limit", strconv.Itoa(iutTalkLimit), "emergency_priority", iutEmergencyPriority,
	)
	maps.Copy(v, settings.values())
	if site.Partner != nil {
		v["partner_domain"] = site.Partner.Domain
	}
	if settings.ipsec && r.Target.Has(target.SecurityAgreement) {
		v["security_agreement"] = line.Flag(true)
		r.Setting("security_agreement=yes")
	}
	for i, a := range site.Users[:target.ServerUsers] {
		for name, value := range accountValues(a) {
			v[fmt.Sprint("user", i+1, "_", name)] = value
		}
	}
	return v
}

func accountValues(a target.Account) line.Values {
	v := line.With("id", a.ID, "mcdata_id", a.DataID, "public_id", a.PublicID, "private_id",
		a.PrivateID, "username", a.Username, "password", a.Password)
	if a.SIM != (target.SIM{}) {
		v["k"], v["op"] = hex.EncodeToString(a.SIM.K[:]), hex.EncodeToString(a.SIM.OP[:])
	}
	return v
}

// Provisioning says what the target's server must hold before those cases are played. The
// secrets are left out unless asked for, since the text may end in a log.
func Provisioning(t *target.Target, selected []*Case, secrets bool) string {
	site := t.Server.WithDefaults()
	var text strings.Builder
	row := func(name string, value any) { fmt.Fprintf(&text, "  %-28s %v\n", name, value) }
	secret := func(value string) string {
		if secrets {
			return value
		}
		return "(--provision shows it)"
	}

	text.WriteString("The server must be provisioned with this, and hold no other groups for these users.\n\nService\n")
	row("domain and realm", site.Domain)
	row("MCPTT PSI", site.PSI)
	if t.Has(target.MCData) {
		row("MCData PSI", site.DataPSI)
	}
	row("OAuth client", site.App)
	row("its redirect URI", site.RedirectURI)
	row("protection", protectionText(t))
	if t.Has(target.SecurityAgreement) {
		row("security agreement", "ipsec-3gpp is offered, and SIP is still taken without it")
	}
	row("floor priority levels", iutPrivatePriority)
	row("talk limit (T2)", fmt.Sprint(iutTalkLimit, "s"))
	row("emergency Resource-Priority", iutEmergencyPriority)

	var members []string
	for _, a := range site.Users[:target.ServerUsers] {
		members = append(members, a.ID)
		text.WriteString("\nUser " + a.ID + "\n")
		if t.Has(target.MCData) {
			row("MCData ID", a.DataID)
		}
		if a.Password != "" {
			row("login name", a.Username)
			row("password", secret(a.Password))
		}
		row("public user identity", a.PublicID)
		row("private user identity", a.PrivateID)
		if v := accountValues(a); v["k"] != "" {
			row("AKA key K", secret(v["k"]))
			row("AKA operator key OP", secret(v["op"]))
		} else {
			row("SIP authentication", "none, or digest with the password")
		}
		row("rights", "all, as a dispatcher has them")
		row("implicitly affiliated to", site.Group)
	}

	text.WriteString("\nGroup " + site.Group + "\n")
	row("members", strings.Join(members, ", "))
	row("their floor priority", iutMemberPriority)
	row("kind", "pre-arranged, one talker, with queueing, emergencies and short data")
	row("protect-media", !t.Clear)

	for _, c := range selected {
		changes := settingsByCase[c.Name()].changes()
		if len(changes) > 0 {
			text.WriteString("\nFor " + c.Name() + " alone, when the tool asks\n")
		}
		for _, name := range slices.Sorted(maps.Keys(changes)) {
			row(name+"="+changes[name], settingMeanings[name])
		}
	}
	return text.String()
}

func protectionText(t *target.Target) string {
	if t.Clear {
		return "offered: clients with protection are served, and so are those without"
	}
	return "offered or required"
}
