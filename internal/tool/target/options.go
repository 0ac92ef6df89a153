package target

import "slices"

// An Option is something that an implementation may have or lack.
type Option string

// An OptionInfo describes an option.
type OptionInfo struct {
	Option  Option
	Default bool
	Meaning string
}

// Options lists them all.
var Options []OptionInfo

func option(name Option, byDefault bool, meaning string) Option {
	Options = append(Options, OptionInfo{name, byDefault, meaning})
	return name
}

// The options. One that is lacking makes the cases that need it not applicable.
var (
	Login               = option("login", true, "a client logs in, and fetches its keys and documents")
	AuthoriseByRegister = option("authorise_by_register", true, "a client can present its access token in REGISTER")
	AuthoriseByPublish  = option("authorise_by_publish", false, "a client can present it in PUBLISH")
	KMSSecurity         = option("kms_security", true, "in a protected run, a client signs its KMS requests and has a transport key")
	Queueing            = option("queueing", true, "floor requests can be queued")
	WithoutQueueing     = option("without_queueing", false, "a client that has queueing can also be started without")
	PreEstablished      = option("pre_established", true, "pre-established sessions")
	ModifyByUpdate      = option("modify_by_update", true, "a client can modify such a session by UPDATE")
	ModifyByInvite      = option("modify_by_invite", true, "a client can modify it by re-INVITE")
	PrivateCalls        = option("private_calls", true, "private calls")
	FirstToAnswer       = option("first_to_answer", true, "first-to-answer calls")
	AmbientListening    = option("ambient_listening", true, "ambient listening")
	CallBack            = option("call_back", true, "private call call-back")
	RemoteControl       = option("remote_control", true, "remotely initiated calls, and remote change of the selected group")
	FunctionalAliases   = option("functional_aliases", true, "functional aliases")
	MultiTalker         = option("multi_talker", true, "several talkers at once")
	GroupManagement     = option("group_management", true, "creating groups, and regrouping")
	Location            = option("location", true, "location reports and rules")
	MBMS                = option("mbms", true, "MBMS bearers, as IP multicast")
)

// Has reports whether the implementation has an option.
func (t *Target) Has(o Option) bool {
	if has, given := t.Options[o]; given {
		return has
	}
	return slices.ContainsFunc(Options, func(info OptionInfo) bool { return info.Option == o && info.Default })
}
