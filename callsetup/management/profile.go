package management

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/config"
)

// A document is as it travels. Its tag depends only on its content, so a restart costs
// clients no download.
type document struct {
	contentType string
	tag         string // without quotes
	data        []byte
}

type marshaler interface{ Marshal() ([]byte, error) }

func encode(contentType string, m marshaler) (*document, error) {
	data, err := m.Marshal()
	if err != nil {
		return nil, err
	}
	return &document{contentType, tagOf(data), data}, nil
}

func tagOf(data []byte) string { return fmt.Sprintf("%.12x", sha256.Sum256(data)) }

// configuration returns a document of the CMS (TS 24.484 8 and 10), or why the holder of
// a token gets none. A user has one profile, whatever index is asked for, and the same UE
// configuration on every device.
func (f *Function) configuration(from registrar.Holder, p config.Path) (*document, error) {
	u, id := f.userOf(from), from.User
	if strings.HasPrefix(string(p.AUID), "org.3gpp.mcdata.") {
		id = from.DataUser
	}
	global := p.AUID == config.ServiceConfigAUID || p.AUID == config.MCDataServiceConfigAUID
	switch {
	case global != (p.User == ""):
		return nil, errNoDocument
	case u == nil || id == "" || id != u.ID && id != u.DataID || !global && p.User != id:
		return nil, refusal{status: 403, text: "the document is not for this user"}
	}
	index, _ := p.ProfileIndex()
	switch p.AUID {
	case config.UEConfigAUID:
		return encode(config.UEConfigContentType, f.ueConfig(u, p.Name))
	case config.UserProfileAUID:
		return encode(config.UserProfileContentType, f.userProfile(u, index))
	case config.ServiceConfigAUID:
		return encode(config.ServiceConfigContentType, f.serviceConfig())
	case config.MCDataUEConfigAUID:
		return encode(config.MCDataUEConfigContentType, f.dataUEConfig(u, p.Name))
	case config.MCDataUserProfileAUID:
		return encode(config.MCDataUserProfileContentType, f.dataProfile(u, index))
	case config.MCDataServiceConfigAUID:
		return encode(config.MCDataServiceConfigContentType, f.dataServiceConfig())
	}
	return nil, errNoDocument
}

// inCollection returns the path of the one document in a collection of the CMS.
func inCollection(p config.Path) config.Path {
	if p.Name == "" {
		p.Name = map[config.AUID]string{
			config.UEConfigAUID:            "DEFAULT-MCPTT-UE.xml",
			config.UserProfileAUID:         config.UserProfilePath("", 0).Name,
			config.ServiceConfigAUID:       config.ServiceConfigPath().Name,
			config.MCDataUEConfigAUID:      "DEFAULT-MCData-UE.xml",
			config.MCDataUserProfileAUID:   config.MCDataUserProfilePath("", 0).Name,
			config.MCDataServiceConfigAUID: config.MCDataServiceConfigPath().Name,
		}[p.AUID]
	}
	return p
}

func device(name string) []config.Devices {
	if !strings.HasPrefix(name, "urn:") {
		return nil
	}
	return []config.Devices{{InstanceIDs: []string{name}}}
}

// groupsOf leaves out regroups, which have no document.
func (f *Function) groupsOf(user string) (groups []config.Entry) {
	for _, id := range f.dir.GroupsOf(user) {
		if g := f.dir.Group(id); g.Template == "" && f.home(id) == nil {
			groups = append(groups, config.Entry{Index: strconv.Itoa(len(groups)), URI: id, DisplayName: g.Name})
		}
	}
	foreign := append(f.mirroredGroups(user), f.dir.User(user).PartnerGroups...)
	slices.Sort(foreign)
	for _, id := range slices.Compact(foreign) {
		name := valueOf(valueOf(f.mirrors[id]).given).DisplayName
		groups = append(groups, config.Entry{Index: strconv.Itoa(len(groups)), URI: id, DisplayName: name})
	}
	return groups
}

func entries(uris []string) (list []config.Entry) {
	for i, uri := range uris {
		list = append(list, config.Entry{Index: strconv.Itoa(i), URI: uri})
	}
	return list
}

func (f *Function) ueConfig(u *directory.User, name string) *config.UEConfig {
	doc := &config.UEConfig{
		Domain: f.cfg.Domain, XUI: u.ID, Devices: device(name),
		MaxPrivateCalls: uint32(u.MaxPrivateCalls), MaxGroupCalls: uint32(u.MaxGroupCalls), MaxTransmissions: f.mostTalkers(u.ID),
	}
	for _, g := range f.groupsOf(u.ID) {
		doc.GroupPriorities = append(doc.GroupPriorities, config.GroupPriority{Group: g.URI})
	}
	return doc
}

// mostTalkers is how many a user may hear at once in a call.
func (f *Function) mostTalkers(user string) uint32 {
	most := 2 // a dual floor
	for _, id := range f.dir.GroupsOf(user) {
		most = max(most, f.dir.Group(id).Talkers)
	}
	for _, id := range f.mirroredGroups(user) {
		most = max(most, int(f.mirrors[id].given.MaxTalkers))
	}
	return uint32(most)
}

// userProfile has every element that TS 24.484 8.3.2.1 demands. Where the directory names
// no target for an emergency, its entry leaves the choice to the user and has no URI.
func (f *Function) userProfile(u *directory.User, index uint8) *config.UserProfile {
	doc := &config.UserProfile{
		XUI: u.ID, Index: index, Name: u.Name, Enabled: new(true), Preselected: true,
		User: config.Entry{URI: u.ID, DisplayName: u.Name}, Organization: u.Organization, PrivateCalls: f.contacts(u.Contacts),
		MaxGroupCalls: uint32(u.MaxGroupCalls), MaxAffiliations: new(uint32(u.MaxAffiliations)),
		ImplicitAffiliations: entries(u.ImplicitGroups), RemoteGroupSelection: entries(u.Controls),
		Rules: []config.UserRule{{ID: "user", Rights: rightsOf(u)}}, IncomingPrivateCalls: f.partnerKMSs(),
	}
	selected, chosen := &config.Entry{Index: "0", Info: config.UseSelectedGroup}, config.Entry{Index: "0", Info: config.LocallyDetermined}
	doc.EmergencyGroup, doc.ImminentPerilGroup, doc.AlertGroup = selected, selected, selected
	doc.EmergencyCallee, doc.PrivateAlert = &config.Callee{Entry: chosen, ProSeID: make([]byte, 6)}, &chosen
	doc.Aliases, doc.Priority, doc.MaxTransmissions = []string{cmp.Or(u.Name, u.ID)}, new(uint16(0)), new(f.mostTalkers(u.ID))
	doc.CommonIndex, doc.OnNetworkIndex = "0", "0"
	if u.EmergencyGroup != "" {
		doc.EmergencyGroup = &config.Entry{Index: "0", Info: config.DedicatedGroup, URI: u.EmergencyGroup}
		doc.AlertGroup = doc.EmergencyGroup
	}
	for _, g := range f.groupsOf(u.ID) {
		doc.Groups = append(doc.Groups, config.GroupEntry{Entry: g})
	}
	for _, alias := range entries(u.Aliases) {
		doc.FunctionalAliases = append(doc.FunctionalAliases, config.AliasEntry{Entry: alias})
	}
	f.allowOffNetwork(doc, u)
	f.describeRedirection(doc, u)
	return doc
}

// describeRedirection adds the settings of transfer and forwarding. A target that is no user may be a functional alias.
func (f *Function) describeRedirection(doc *config.UserProfile, u *directory.User) {
	doc.TransferUsers = entries(slices.DeleteFunc(slices.Clone(u.TransferTargets), func(id string) bool {
		return f.dir.User(id) == nil && f.home(id) == nil
	}))
	doc.TransferAliases = entries(slices.DeleteFunc(slices.Clone(u.TransferTargets), func(id string) bool { return f.dir.User(id) != nil }))
	if fw := u.Forwarding; fw != nil {
		doc.ForwardingOn, doc.ForwardingCondition = new(true), config.ForwardImmediately
		doc.ForwardingTarget, doc.ForwardingToAlias = fw.Target, new(fw.ToAlias)
		if fw.NoAnswer {
			doc.ForwardingCondition, doc.ForwardingTimeout = config.ForwardOnNoAnswer, fw.Timeout
		}
	}
}

func rightsOf(u *directory.User) config.UserRights {
	r, may := u.Rights, config.Permit
	return config.UserRights{
		PrivateCall: may(r.PrivateCall), PrivateCallToAnyone: may(len(u.Contacts) == 0),
		ReceivePrivateCall: may(r.ReceivePrivateCall), PrivateCallFromAnyone: may(r.ReceivePrivateCall),
		PrivateMediaProtection: config.Allowed, PrivateFloorProtection: config.Allowed,
		AutomaticCommencement: may(r.AutomaticCommencement), ManualCommencement: may(r.ManualCommencement),
		ForceAutoAnswer: may(r.ForceAutoAnswer), FirstToAnswer: may(r.FirstToAnswer),
		CallBack: may(r.CallBack), CancelCallBack: may(r.CancelCallBack),
		Transfer: may(r.TransferCall), TransferToAnyone: may(r.TransferCall && len(u.TransferTargets) == 0),
		Forwarding: may(u.Forwarding != nil), ManualForwarding: may(r.ForwardCall),

		EmergencyGroupCall: may(r.EmergencyGroupCall), CancelGroupEmergency: may(r.CancelGroupEmergency),
		EmergencyPrivateCall: may(r.EmergencyPrivateCall), CancelPrivateEmergency: may(r.CancelPrivateEmergency),
		ImminentPerilCall: may(r.ImminentPerilCall), CancelImminentPeril: may(r.CancelImminentPeril),
		EmergencyAlert: may(r.EmergencyAlert), CancelEmergencyAlert: may(r.CancelEmergencyAlert),

		LocalAmbientListening: may(r.LocalAmbientListening), RemoteAmbientListening: may(r.RemoteAmbientListening),
		RemotePrivateCall: may(r.RemotePrivateCall), RemoteGroupCall: may(r.RemoteGroupCall),
		LocationWhenTalking: may(r.LocationWhenTalking),

		SeeAffiliations: may(r.SeeAffiliations), AffiliateOthers: may(r.AffiliateOthers), SuggestAffiliation: may(r.SuggestAffiliation),
		SeeAliases: may(r.SeeAliases), TakeOverAlias: may(r.TakeOverAlias), Regroup: may(r.Regroup), BindAlias: may(r.BindAlias),

		AdHocCall: may(r.AdHocCall), JoinAdHocCall: may(r.JoinAdHocCall), ModifyAdHocCall: may(r.ModifyAdHocCall),
		EmergencyAdHocCall: may(r.EmergencyAdHocCall), ImminentPerilAdHocCall: may(r.ImminentPerilAdHocCall),
		SeeAdHocParticipants: may(r.SeeAdHocParticipants),
	}
}

// serverTimers are the timers in force. The document writes a zero as its default.
func serverTimers(s directory.Service) config.ServerTimers {
	t := cmp.Or(s.Timers, new(directory.Timers))
	return config.ServerTimers{
		T1: t.T1, T3: &s.RevokeGrace, T7: t.T7, T8: t.T8, T11: t.T11, T12: cmp.Or(t.T12, s.TalkLimit),
		T15: t.T15, T16: t.T16, T17: t.T17, T20: t.T20, T55: t.T55, T56: t.T56,
		C7: t.C7, C17: t.C17, C20: t.C20, C55: t.C55, C56: t.C56,
	}
}

func (f *Function) serviceConfig() *config.ServiceConfig {
	s, adHoc := f.cfg.Service, f.cfg.Service.AdHoc.WithDefaults()
	priority := func(value string) config.ResourcePriority {
		namespace, level, _ := strings.Cut(value, ".")
		return config.ResourcePriority{Namespace: namespace, Priority: level}
	}
	on := &config.OnNetwork{
		MaxImmediateForwardings: uint32(s.MaxForwardings),
		GroupEmergencyLimit:     s.EmergencyLimit, PrivateHangTime: s.PrivateHangTime,
		PrivateMaxWithFloor: s.PrivateMaxDuration, PrivateMaxWithoutFloor: s.PrivateMaxDuration,
		PriorityLevels: max(4, uint16(f.levels)), TalkLimit: s.TalkLimit, Timers: serverTimers(s),
		Confidentiality: new(f.cfg.Protect), Integrity: new(f.cfg.Protect),
		NormalPriority: priority(s.NormalPriority), ImminentPerilPriority: priority(s.ImminentPerilPriority),
		EmergencyPriority: priority(s.EmergencyPriority),
		AdHoc: &config.AdHocCalls{
			Supported: !adHoc.Disabled, MaxParticipants: uint32(adHoc.MaxParticipants), HangTime: adHoc.HangTime, MaxDuration: adHoc.MaxDuration,
		},
	}
	return &config.ServiceConfig{Domain: f.cfg.Domain, OnNetwork: on, OffNetwork: offNetworkService(on)}
}
