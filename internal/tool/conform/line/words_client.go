package line

// The requests to the user of a client. docs/conform.md has their values.
var (
	Call        = term("call", "Place a call")
	Accept      = term("accept", "Accept the call")
	Decline     = term("decline", "Decline the call")
	HangUp      = term("hang-up", "Leave the call")
	Upgrade     = term("upgrade", "Raise the call's priority, and ask to talk")
	Downgrade   = term("downgrade", "Return the call to normal priority")
	Press       = term("press", "Press the talk key, and hold it")
	Release     = term("release", "Release the talk key")
	AskPosition = term("ask-position", "Ask for the place in the queue")
	Speak       = term("speak", "Say something")

	PreEstablish   = term("pre-establish", "Set up a pre-established session")
	ModifySession  = term("modify-session", "Modify the pre-established session, to ask for the floor with each call")
	ReleaseSession = term("release-session", "Release the pre-established session")

	Watch           = term("watch", "Subscribe, or refresh the subscription")
	Unwatch         = term("unwatch", "End the subscription")
	Affiliate       = term("affiliate", "Change the affiliation")
	ActivateAlias   = term("activate-alias", "Activate the functional alias")
	DeactivateAlias = term("deactivate-alias", "Deactivate the functional alias")

	Alert              = term("alert", "Raise an emergency alert")
	CancelAlert        = term("cancel-alert", "Cancel the emergency alert")
	RequestCallBack    = term("request-call-back", "Ask to be called back")
	CancelCallBack     = term("cancel-call-back", "Cancel the request to be called back")
	RequestGroupChange = term("request-group-change", "Change another user's selected group")
	RequestRemoteCall  = term("request-remote-call", "Have another user's client place a call")

	CreateGroup   = term("create-group", "Create a group")
	CombineGroups = term("combine-groups", "Combine groups into a temporary one")
	DeleteGroup   = term("delete-group", "Tear the temporary group down")
	CreateRegroup = term("create-regroup", "Create a regroup with a preconfigured group")
	RemoveRegroup = term("remove-regroup", "Remove the regroup")

	Position = define(Term{Word: "position", Text: "Move the device", Confirm: true})
	Cell     = define(Term{Word: "cell", Text: "Have the device camp on a cell", Confirm: true})
)

// The requests for a state of the client, which only a program gets.
var (
	ShowClient    = term("show-client", "Show the client's state")
	ShowCall      = term("show-call", "Show the last call")
	ShowGroup     = term("show-group", "Show what the client knows of a group")
	ShowEmergency = term("show-emergency", "Show the states of TS 24.379 annex G")
	ShowCallBack  = term("show-call-back", "Show the states of call-back")
)

// What a client tells its user.
var (
	OutgoingCall    = term("outgoing-call", "Is the user shown that a call is being placed")
	IncomingCall    = term("incoming-call", "Does the client take the incoming call as this one")
	CallProgress    = term("call-progress", "Is the user told that it rings at the other end")
	CallEstablished = term("call-established", "Is the call set up, and shown to the user unless it is covert")
	CallChanged     = term("call-changed", "Is the user told that the call has changed")
	CallEnded       = term("call-ended", "Has the call ended")
	GroupPriority   = term("priority", "Is the user told of the priority that is now in force")
	SessionEnded    = term("session-ended", "Has the pre-established session ended")
	Participants    = term("participants", "Is the user shown who is in the call")

	TalkGranted   = term("talk-granted", "May the user talk, and is told so unless the grant is silent")
	TalkDenied    = term("talk-denied", "Is the user told that the floor is denied")
	TalkQueued    = term("talk-queued", "Is the user told of the place in the queue")
	TalkRevoked   = term("talk-revoked", "Is the user told that the floor is revoked")
	Talkers       = term("talkers", "Is the user told who talks")
	TalkerStopped = term("talker-stopped", "Is the user told who has stopped talking")
	FloorIdle     = term("floor-idle", "Is the user told that nobody talks")
	Speech        = term("speech", "Has the user heard a noise")

	Alerted             = term("alerted", "Is the user told of the emergency alert")
	AlertCancelled      = term("alert-cancelled", "Is the user told that the alert is cancelled")
	CallBackRequested   = term("call-back-requested", "Is the user asked to call back")
	CallBackCancelled   = term("call-back-cancelled", "Is the user told that the call-back is cancelled")
	GroupSelected       = term("group-selected", "Is the user told that another has changed the selected group")
	GroupChangeResult   = term("group-change-result", "Is the user told the outcome of the change of group")
	RemoteCallRequested = term("remote-call-requested", "Is the user told that another has initiated the call")
	RemoteCallResult    = term("remote-call-result", "Is the user told the outcome of the remotely initiated call")

	Affiliations         = term("affiliations", "Is the user shown just these affiliations")
	AffiliationSuggested = term("affiliation-suggested", "Is the user asked to make this change of affiliation")
	Aliases              = term("aliases", "Is the user shown just these functional aliases")
	Settings             = term("settings", "Is the user shown these service settings")
	GroupData            = term("group-data", "Is the user shown this dynamic data of the group")
	GroupRemoved         = term("group-removed", "Has the client dropped the group")
	Regrouped            = term("regrouped", "Is the user told of the regroup")
	RegroupRemoved       = term("regroup-removed", "Is the user told that the regroup is removed")
)
