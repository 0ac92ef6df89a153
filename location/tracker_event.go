package location

import "time"

// Client is one device on which a user is logged in.
type Client struct {
	User string // MCPTT ID
	ID   string // MCPTT client ID
}

// Sighting is a report as a server keeps it, with its sender and the time at which it came.
type Sighting struct {
	Client Client
	Time   time.Time
	Report Report
}

// AddClient says that a client has been authorised, for the first time or again.
type AddClient struct{ Client Client }

// RemoveClient says that a client has gone. Its location is forgotten.
type RemoveClient struct{ Client Client }

// Locate asks where a client is. [Located] or [NotLocated] answers, once for all
// who ask meanwhile.
type Locate struct{ Client Client }

// RequestFailed says that the client refused a [SendRequest], or never got it.
type RequestFailed SendRequest

// ReceiveReport is a client's report, alone or with a call or an alert
// (TS 24.379 clause 13.2.4).
type ReceiveReport struct {
	Client Client
	Report Report
}

// NoticeFailed says that the client refused a [SendNotice], or never got it. It
// is sent again on the next report that finds it still true.
type NoticeFailed SendNotice

func (AddClient) event()     {}
func (RemoveClient) event()  {}
func (Locate) event()        {}
func (RequestFailed) event() {}
func (ReceiveReport) event() {}
func (NoticeFailed) event()  {}

// SendConfiguration asks for a SIP MESSAGE with a configuration (clause 13.2.2).
type SendConfiguration struct {
	To            Client
	Configuration *Configuration // not to be changed
}

// SendRequest asks for a SIP MESSAGE with a request (clause 13.2.3).
type SendRequest struct {
	To      Client
	Request Request
}

// SendNotice asks for a SIP MESSAGE that tells a client that it has entered or
// left an area (clause 6.3.2.4).
type SendNotice struct {
	To     Client
	Group  string // empty for the emergency alert area
	Inside bool
}

// Located says that a [Tracker] has accepted a client's report.
type Located struct {
	Sighting Sighting
	Asked    bool // it answers a [Locate]
}

// NotLocated says that a [Locate] has failed or timed out.
type NotLocated struct{ Client Client }

func (SendConfiguration) output() {}
func (SendRequest) output()       {}
func (SendNotice) output()        {}
func (Located) output()           {}
func (NotLocated) output()        {}
