package callsetup

// A Method is a SIP request method.
type Method string

// The methods that MCPTT uses.
const (
	MethodAck       Method = "ACK"
	MethodBye       Method = "BYE"
	MethodCancel    Method = "CANCEL"
	MethodInfo      Method = "INFO"
	MethodInvite    Method = "INVITE"
	MethodMessage   Method = "MESSAGE"
	MethodNotify    Method = "NOTIFY"
	MethodOptions   Method = "OPTIONS"
	MethodPrack     Method = "PRACK"
	MethodPublish   Method = "PUBLISH"
	MethodRefer     Method = "REFER"
	MethodRegister  Method = "REGISTER"
	MethodSubscribe Method = "SUBSCRIBE"
	MethodUpdate    Method = "UPDATE"
)

func (m Method) String() string { return string(m) }

// A Request is a SIP request. One built by a machine has only what TS 24.379 asks
// for: the SIP stack that sends it adds Via, Call-ID, CSeq, tags and routes. One
// that was received has every header except those that Body stands for
// (Content-Type, Content-Length and the other Content- headers).
type Request struct {
	Method Method
	URI    string
	Header Header
	Body   Body
}

// A Response is a SIP response. Header is filled as in a [Request].
type Response struct {
	Status int
	Reason string // empty means the usual phrase for Status
	Header Header
	Body   Body
}

// Success reports whether the status is 2xx.
func (r *Response) Success() bool { return r.Status/100 == 2 }

// Final reports whether the response ends its transaction.
func (r *Response) Final() bool { return r.Status >= 200 }
