package management

import (
	"cmp"
	"math"
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
)

const (
	defaultMaxDataSize = 16 << 10 // as in package shortdata
	megabyte           = 1_000_000

	// manyAtOnce stands for the MCData limits that the schema demands and no server here has.
	manyAtOnce = 16
)

func (f *Function) maxDataSize() uint32 {
	return uint32(min(uint64(cmp.Or(f.cfg.MaxDataSize, defaultMaxDataSize)), math.MaxUint32))
}

// dataUEConfig has what the schema of TS 24.484 10.2.2.3 demands.
func (f *Function) dataUEConfig(u *directory.User, name string) *config.MCDataUEConfig {
	// No group ranks above another, but each list must have an entry. One that names no
	// group also keeps the document from changing with the user's groups.
	groups := []config.MCDataGroupPriority{{}}
	return &config.MCDataUEConfig{
		Domain: f.cfg.Domain, XUI: u.DataID, Devices: device(name),
		MaxShortData: manyAtOnce, MaxFiles: manyAtOnce, MaxTransmissions: manyAtOnce, MaxTransmissionsInGroup: manyAtOnce,
		MaxReceptions: manyAtOnce, MaxReceptionsInGroup: manyAtOnce,
		ShortDataPriorities: groups, FilePriorities: groups, ConversationPriorities: groups, DataPriorities: groups,
		IPv6Preferred: new(false), Relay: new(false),
	}
}

// dataProfile tells a client the rights that the server enforces (TS 24.282 11.1). An empty
// token endpoint or KMS stands for that of the initial configuration.
func (f *Function) dataProfile(u *directory.User, index uint8) *config.MCDataUserProfile {
	r := u.Rights
	doc := &config.MCDataUserProfile{
		XUI: u.DataID, Index: index, Name: u.Name, Enabled: new(true), Preselected: true, CommonIndex: "0", OnNetworkIndex: "0",
		Aliases: []string{cmp.Or(u.Name, u.DataID)}, User: config.Entry{URI: u.DataID, DisplayName: u.Name}, Organization: u.Organization,
		MaxAffiliations: new(uint32(u.MaxAffiliations)), ImplicitAffiliations: entries(u.ImplicitGroups),
		Limits:     &config.MCDataLimits{MaxMegabytes: f.maxDataSize()/megabyte + 1, MaxTime: noLimit},
		Recipients: f.dataPeers(u.Contacts), Senders: f.dataPeers(u.DataSenders),
		Rules: []config.MCDataRule{{
			ID: "user", Transmit: config.Permit(r.ShortData), SeeAffiliations: config.Permit(r.SeeAffiliations),
			AffiliateOthers: config.Permit(r.AffiliateOthers), SuggestAffiliation: config.Permit(r.SuggestAffiliation),
			ReceiveFromAnyone: config.Permit(len(u.DataSenders) == 0),
		}},
	}
	for _, g := range f.groupsOf(u.ID) {
		doc.Groups = append(doc.Groups, config.MCDataGroup{Group: g, GMS: config.Entry{URI: f.cfg.GMS}})
	}
	return doc
}

// dataPeers takes MCPTT IDs.
func (f *Function) dataPeers(users []string) (peers []config.MCDataPeer) {
	for i, id := range users {
		if u := f.dir.User(id); u != nil {
			id = u.DataID
		}
		peers = append(peers, config.MCDataPeer{Index: strconv.Itoa(i), User: config.Entry{URI: id}})
		if kms := f.partners.kms[domainOf(id)]; kms != nil {
			peers[i].KMS = &config.Entry{URI: kms.URI}
		}
	}
	return peers
}

// dataServiceConfig allows no short data beyond what SIP carries, since a client would send
// that by MSRP (TS 24.282 9.2.1.1). No file is kept either.
func (f *Function) dataServiceConfig() *config.MCDataServiceConfig {
	return &config.MCDataServiceConfig{
		Domain: f.cfg.Domain, MaxShortDataSize: new(f.maxDataSize()), MaxSignalledSize: new(f.maxDataSize()),
		Confidentiality: new(f.cfg.Protect), Integrity: new(f.cfg.Protect), FileAvailability: new(uint32(0)),
	}
}
