package floor_test

import (
	"encoding/hex"
	"strings"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// A vector is a message, its octets as worked out from TS 24.380 clause 8 with
// one field to a group, and what tshark must find in them.
type vector struct {
	name    string
	message Message
	wire    string
	tshark  string // field=value, without the prefix; empty where tshark 4.0 is no judge
}

var (
	track    = &TrackInfo{Queueing: true, ParticipantType: "fire1", References: []uint32{7, 8}}
	plmn     = PLMN{0x32, 0xf4, 0x51} // 234-15
	normal   = new(IndicatorNormal)
	aSession = &SessionIdentity{Type: SessionPrearranged, URI: "sip:s@x"}
)

const (
	trackWire   = " 0b12010566697265310000000000000700000008 "
	trackFields = " queueing_cap=1 participant_type=fire1 floor_participant_ref=7,8"
)

func located(name string, l Location, wire, tshark string) vector {
	return vector{"location " + name, &Request{SSRC: 1, Location: &l}, wire, tshark}
}

var vectors = []vector{
	{"request", &Request{SSRC: 1, Priority: new(uint8(5)), UserID: "sip:a@x", TrackInfo: track,
		Indicator: new(IndicatorEmergency | IndicatorQueueing), FunctionalAlias: "sip:f@x", Location: &Location{}},
		"80cc0010 00000001 4d435054 00020500 06077369703a614078000000" + trackWire + "0d021400 11077369703a664078000000 13010000",
		"priority=5 user_id=sip:a@x floor_ind=5120 func_alias=sip:f@x loc_type=0" + trackFields},
	{"request, priority 0 present", &Request{SSRC: 1, Priority: new(uint8(0))}, "80cc0003 00000001 4d435054 00020000", "priority=0"},
	{"granted", &Granted{SSRC: 0x11223344, AckRequired: true, Duration: new(30 * time.Second), AudioSSRC: new(uint32(0xaabbccdd)), Priority: new(uint8(5))},
		"91cc0006 11223344 4d435054 0102001e 0e06aabbccdd0000 00020500", "duration=30 rtcp=2864434397 priority=5"},
	{"granted, off-network fields", &Granted{SSRC: 1, UserID: "ab", QueueSize: new(uint16(2)), QueuedUserID: "cd", QueueInfo: &QueueInfo{1, 9}, TrackInfo: track, Indicator: normal},
		"81cc000c 00000001 4d435054 06026162 07020002 09026364 03020109" + trackWire + "0d028000",
		"user_id=ab queue_size=2 queued_user_id=cd queue_pos_inf=1 queue_pri_lev=9 floor_ind=32768" + trackFields},
	{"granted, with a queue", &Granted{SSRC: 1, AudioSSRC: new(uint32(2)), UserID: "ab", QueueSize: new(uint16(2)), QueuedUserID: "cd",
		QueueInfo: &QueueInfo{1, 9}, Indicator: normal,
		Queue: []QueueEntry{{SSRC: 3, UserID: "cd", Info: QueueInfo{1, 9}}, {SSRC: 4, UserID: "ef", Info: QueueInfo{2, 0}}}},
		"81cc000f 00000001 4d435054 0e06000000020000 06026162 07020002 0e06000000030000 09026364 03020109 " +
			"0e06000000040000 09026566 03020200 0d028000",
		"rtcp=2,3,4 user_id=ab queue_size=2 queued_user_id=cd,ef queue_pos_inf=1,2 queue_pri_lev=9,0 floor_ind=32768"},
	{"taken", &Taken{SSRC: 1, AckRequired: true, GrantedParty: "sip:a@x", MayRequest: new(false), UserID: "ab", Sequence: new(uint16(65535)),
		TrackInfo: track, Indicator: new(IndicatorBroadcast), AudioSSRC: new(uint32(9)), FunctionalAlias: "fa", Location: &Location{}},
		"92cc0012 00000001 4d435054 04077369703a614078000000 05020000 06026162 0802ffff" + trackWire + "0d024000 0e06000000090000 11026661 13010000",
		"granted_partys_id=sip:a@x perm_to_req_floor=0 user_id=ab msg_seq_num=65535 floor_ind=16384 rtcp=9 func_alias=fa loc_type=0" + trackFields},
	{"taken, lists of names", &Taken{SSRC: 1, Talkers: &TalkerLists{Users: []string{"ab", "cde"}, FunctionalAliases: []string{"f", "gh"}}},
		"82cc0007 00000001 4d435054 0f0802026162036364650000 1206020166026768", "num_users=2 user_id=ab,cde num_fa=2 func_alias=f,gh"},
	{"taken, lists of SSRCs and locations", &Taken{SSRC: 1, Indicator: new(IndicatorNormal | IndicatorMultiTalker),
		Talkers: &TalkerLists{SSRCs: []uint32{2, 3}, Locations: []Location{{}, {Type: LocationMBSFNArea, Area: 4}}}},
		"82cc0008 00000001 4d435054 0d028080 100a02000000000200000003 1404020005040000", ""},
	{"deny", &Deny{SSRC: 1, AckRequired: true, Cause: new(DenyQueueFull), Phrase: "full", UserID: "ab", TrackInfo: track, Indicator: normal},
		"93cc000b 00000001 4d435054 0206000766756c6c 06026162" + trackWire + "0d028000", "rej_cause=7 rej_phrase=full user_id=ab floor_ind=32768" + trackFields},
	{"release", &Release{SSRC: 1, AckRequired: true, UserID: "ab", TrackInfo: track, Indicator: new(IndicatorNormal | IndicatorDualFloor)},
		"94cc0009 00000001 4d435054 06026162" + trackWire + "0d028200", "user_id=ab floor_ind=33280" + trackFields},
	{"idle", &Idle{SSRC: 1, AckRequired: true, Sequence: new(uint16(258)), TrackInfo: track, Indicator: new(IndicatorSystem | IndicatorTemporaryGroup)},
		"95cc0009 00000001 4d435054 08020102" + trackWire + "0d022100", "msg_seq_num=258 floor_ind=8448" + trackFields},
	{"revoke", &Revoke{SSRC: 1, Cause: new(RevokePreempted), TrackInfo: track, Indicator: new(IndicatorImminentPeril)},
		"86cc0009 00000001 4d435054 02020004" + trackWire + "0d020800", "rej_cause.floor_revoke=4 floor_ind=2048" + trackFields},
	{"position request", &QueuePositionRequest{SSRC: 1, UserID: "ab", TrackInfo: track},
		"88cc0008 00000001 4d435054 06026162" + trackWire, "user_id=ab" + trackFields},
	{"position request, aligned track info", &QueuePositionRequest{SSRC: 1, TrackInfo: &TrackInfo{ParticipantType: "fire", References: []uint32{7}}},
		"88cc0005 00000001 4d435054 0b0a00046669726500000007", ""},
	{"position info", &QueuePositionInfo{SSRC: 1, AckRequired: true, UserID: "ab", AudioSSRC: new(uint32(9)), QueuedUserID: "cd",
		QueueInfo: &QueueInfo{PositionNotQueued, 3}, TrackInfo: track, Indicator: normal},
		"99cc000d 00000001 4d435054 06026162 0e06000000090000 09026364 0302fe03" + trackWire + "0d028000",
		"user_id=ab rtcp=9 queued_user_id=cd queue_pos_inf=254 queue_pri_lev=3 floor_ind=32768" + trackFields},
	{"ack", &Ack{SSRC: 1, Source: new(SourceControlling), MessageType: new(TypeRelease), TrackInfo: track, Location: &Location{}},
		"8acc000a 00000001 4d435054 0a020002 0c020400" + trackWire + "13010000", "source=2 msg_type=4 loc_type=0" + trackFields},
	{"media resumed", &MediaFlowControl{SSRC: 1, AckRequired: true, UserID: "ab", Resume: new(true)},
		"9bcc0004 00000001 4d435054 06026162 18028000", "fld_id=6,24 fld_len=2,2 user_id=ab"},
	{"media stopped", &MediaFlowControl{SSRC: 1, Resume: new(false)}, "8bcc0003 00000001 4d435054 18020000", "fld_id=24 fld_len=2"},
	{"queued requests", &QueuedRequests{SSRC: 1, AckRequired: true, Purpose: new(PurposeCancelResult), Users: []string{"ab", "c"},
		Result: new(CancelSomeNotQueued), UserID: "de", FunctionalAlias: "fa", TrackInfo: track},
		"9ecc000d 00000001 4d435054 15020001 1606020261620163 17020005 06026465 11026661" + trackWire,
		"fld_id=21,22,23,6,17,11 fld_len=2,6,2,2,2,18 user_id=de func_alias=fa" + trackFields},
	{"release multi talker", &ReleaseMultiTalker{SSRC: 1, UserID: "ab", AudioSSRC: new(uint32(9)), Sequence: new(uint16(3)), Indicator: new(IndicatorMultiTalker)},
		"8fcc0007 00000001 4d435054 06026162 0e06000000090000 08020003 0d020080", "user_id=ab rtcp=9 msg_seq_num=3 floor_ind=128"},
	{"unknown fields", &Idle{SSRC: 1, Sequence: new(uint16(1)), Unknown: []Field{{30, []byte{0xaa}}, {200, []byte{1, 2}}}},
		"85cc0006 00000001 4d435054 08020001 1e01aa00 c800020102000000", ""},
	{"unknown message", &UnknownMessage{SSRC: 1, Name: "MCPT", Subtype: 7, Data: []byte{25, 2, 'a', 'b'}}, "87cc0003 00000001 4d435054 19026162", "fld_id=25"},
	{"request with an acknowledgement bit", &UnknownMessage{SSRC: 1, Name: "MCPT", Subtype: 16, Data: []byte{}}, "90cc0002 00000001 4d435054", ""},

	located("cell", Location{Type: LocationECGI, PLMN: plmn, Area: 0x0abcdef1}, "80cc0005 00000001 4d435054 13080132f4510abcdef10000", "loc_type=1 ecgi_eci=180150001"),
	located("tracking area", Location{Type: LocationTrackingArea, PLMN: plmn, Area: 0x1234}, "80cc0004 00000001 4d435054 13060232f4511234", "loc_type=2 tac=4660"),
	located("network", Location{Type: LocationPLMN, PLMN: plmn}, "80cc0004 00000001 4d435054 13040332f4510000", "loc_type=3"),
	located("service area", Location{Type: LocationMBMSServiceArea, Area: 0x1234}, "80cc0004 00000001 4d435054 1303041234000000", "loc_type=4 mbms_serv_area=4660"),
	located("MBSFN area", Location{Type: LocationMBSFNArea, Area: 200}, "80cc0003 00000001 4d435054 130205c8", "loc_type=5 mbsfn_area_id=200"),
	located("north-east", Location{Type: LocationCoordinates, Latitude: 45, Longitude: 90}, "80cc0005 00000001 4d435054 130706400000400000000000", "loc_type=6 lat=4194304 long=4194304"),
	located("south-west", Location{Type: LocationCoordinates, Latitude: -22.5, Longitude: -45}, "80cc0005 00000001 4d435054 130706a00000e00000000000", "loc_type=6 long=-2097152"),
	located("depth", Location{Type: LocationAltitude, Altitude: -20}, "80cc0004 00000001 4d435054 1303078014000000", ""),

	{"connect", &Connect{SSRC: 1, AckRequired: true, Session: aSession, Group: "gr", MediaStreams: &MediaStreams{1, 2}, Warning: "wa",
		AnswerState: new(AnswerConfirmed), InvitingUser: "ab", InvitedUser: "cd", PCKMessage: []byte{1, 2}},
		"90cc000d 00000001 4d435043 0108037369703a7340780000 03026772 00020102 02027761 04020001 05026162 08026364 c000020102000000", ""},
	{"disconnect", &Disconnect{SSRC: 1, AckRequired: true, Session: aSession, Cause: new(DisconnectInactivity)},
		"91cc0006 00000001 4d435043 0108037369703a7340780000 07020004", ""},
	{"acknowledgement", &Acknowledgement{SSRC: 1, Reason: new(ReasonBusy)}, "82cc0003 00000001 4d435043 06020001", ""},
}
