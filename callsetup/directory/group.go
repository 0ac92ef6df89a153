package directory

import (
	"cmp"
	"net/netip"
	"time"
)

// A Group is what TS 24.481 keeps in a group document. With only an ID and members
// it is a pre-arranged group that allows emergencies and has one talker at a time.
type Group struct {
	ID      string // such as "sip:fire@example.org"
	Name    string
	Owner   string // the user who created the group, if one did
	Members []Member

	// Constituents make this a temporary group of those groups. Their members are
	// its members, and they take no calls of their own while it exists.
	Constituents []string
	// Template makes this a regroup (TS 24.379 16): it names the preconfigured group
	// whose document and keys clients use in its stead. A regroup has Constituents, or
	// else Members, who are in it without affiliating.
	Template string

	Chat          bool // members join by themselves instead of being invited
	Disabled      bool
	Preconfigured bool // only a template for regrouping: it takes no calls or alerts

	// Protected says that speech is encrypted under the group's key (protect-media).
	// A call in the clear is then refused.
	Protected bool
	// ProtectedData says the same of short data (mcdata-protect-media). Nil means as Protected.
	ProtectedData *bool
	// Record asks the server to keep each talk burst. It is the operator's, and in no document.
	Record bool

	// Codecs are the encoding names that its calls prefer, such as "AMR-WB" and "PCMU". A call
	// takes the first that its caller offers, or else AMR-WB, or else PCMU.
	Codecs []string

	// A user who holds one of these functional aliases may not de-affiliate, or not as the
	// last affiliated user who holds it (TS 24.379 9.2.2.3.3).
	BindingAliases, BindingIfLastAliases []string

	NoEmergency        bool
	NoImminentPeril    bool
	NoAlerts           bool
	NoConferenceEvents bool
	NoShortData        bool
	MaxDataSize        int // octets of payload in a short data message; zero means the server's limit

	NoOffNetwork bool // its members cannot call it from radio to radio
	// OffNetworkAddress is the multicast address of such calls. The default is one in 239.192.0.0/14 that follows from the ID.
	OffNetworkAddress string

	// Talkers is how many may talk at once. Above one it is a multi-talker group.
	Talkers    int
	AudioCutIn bool // each floor request takes the floor from the talker
	DualFloor  bool // a pre-emptive request talks beside the talker instead of revoking
	NoQueueing bool

	MaxParticipants int           // in a call; zero means no limit
	MinParticipants int           // invited members who must answer before a call starts; zero means 1
	HangTime        time.Duration // silence that ends a pre-arranged call (T4); zero means 30 s
	MaxDuration     time.Duration // of a call (TNG3); zero means no limit

	// MinAffiliated is how many members must be affiliated for a pre-arranged call to start or go on.
	MinAffiliated int
	// RequiredMemberWait is TNG1 for this group. Zero means the service's.
	RequiredMemberWait time.Duration
	// AbandonWithoutRequired refuses a call of normal priority that a required member does
	// not answer. Otherwise it goes ahead with a warning.
	AbandonWithoutRequired bool
}

// A Member is a user's place in a group.
type Member struct {
	User        string // MCPTT ID
	Priority    uint8  // the highest floor priority the member may ask for
	Type        string // participant type, such as "dispatcher"
	ReceiveOnly bool
	// Required members must answer before a pre-arranged call starts, for as long
	// as Service.RequiredMemberWait.
	Required bool
	// MustAffiliate keeps a pre-arranged call from starting unless the member is affiliated.
	MustAffiliate bool

	MaxDataSize int // octets of payload in this member's short data; zero means the group's limit
}

// Temporary reports whether the group is made of other groups.
func (g *Group) Temporary() bool { return len(g.Constituents) > 0 }

// ProtectsData reports whether short data in the clear is refused.
func (g *Group) ProtectsData() bool { return *cmp.Or(g.ProtectedData, &g.Protected) }

func isMulticast(text string) bool {
	address, err := netip.ParseAddr(text)
	return err == nil && address.IsMulticast() && address.Zone() == ""
}
