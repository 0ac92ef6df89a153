package config

import (
	"time"

	"github.com/go-mcptt/mcptt/xmlext"
)

// GroupOffNetwork is the part of a [Group] for calls between radios with no network.
type GroupOffNetwork struct {
	_ [0]func()
	// A group that lacks one of these three is not to be used off-network (TS 24.481 7.2.8).
	Layer2ID []byte `xmlio:"gi:off-network-ProSe-layer-2-group-id"`
	PDNType  string `xmlio:"gi:off-network-PDN-type"` // "IPv4" or "IPv6"
	Address  string `xmlio:"gi:off-network-IP-multicast-address"`

	// The priorities on the radio link, of LTE and of 5G. They are for the host's ProSe layer.
	SignallingPPPP              []byte `xmlio:"gi:off-network-ProSe-signalling-PPPP"`
	EmergencySignallingPPPP     []byte `xmlio:"gi:off-network-ProSe-emergency-call-signalling-PPPP"`
	ImminentPerilSignallingPPPP []byte `xmlio:"gi:off-network-ProSe-imminent-peril-call-signalling-PPPP"`
	MediaPPPP                   []byte `xmlio:"gi:off-network-ProSe-media-PPPP"`
	EmergencyMediaPPPP          []byte `xmlio:"gi:off-network-ProSe-emergency-call-media-PPPP"`
	ImminentPerilMediaPPPP      []byte `xmlio:"gi:off-network-ProSe-imminent-peril-call-media-PPPP"`
	SignallingPQI               []byte `xmlio:"gi:off-network-ProSe-signalling-PQI"`
	EmergencySignallingPQI      []byte `xmlio:"gi:off-network-ProSe-emergency-call-signalling-PQI"`
	ImminentPerilSignallingPQI  []byte `xmlio:"gi:off-network-ProSe-imminent-peril-call-signalling-PQI"`
	MediaPQI                    []byte `xmlio:"gi:off-network-ProSe-media-PQI"`
	EmergencyMediaPQI           []byte `xmlio:"gi:off-network-ProSe-emergency-call-media-PQI"`
	ImminentPerilMediaPQI       []byte `xmlio:"gi:off-network-ProSe-imminent-peril-call-media-PQI"`

	EmergencyTimeout     time.Duration `xmlio:"gi:off-network-in-progress-emergency-state-cancellation-timeout"`
	ImminentPerilTimeout time.Duration `xmlio:"gi:off-network-in-progress-imminent-peril-state-cancellation-timeout"`
	HangTime             time.Duration `xmlio:"gi:off-network-hang-timer"`
	MaxDuration          time.Duration `xmlio:"gi:off-network-maximum-duration"`
	Queueing             *bool         `xmlio:"gi:off-network-queue-usage"` // absent means true
}

// UserOffNetwork is the part of a [UserProfile] for calls with no network.
type UserOffNetwork struct {
	_          [0]func()
	Index      string   `xmlio:"@index"`
	Groups     []Entry  `xmlio:"MCPTTGroupInfo/entry"`
	_          struct{} `xmlio:"MCPTTGroupInfo,always"`
	UserInfoID []byte   `xmlio:"User-Info-ID"` // for ProSe discovery
	Extra      *xmlext.Extra
}

// OffNetwork is the part of a [ServiceConfig] for calls with no network.
type OffNetwork struct {
	_                       [0]func()
	PrivateEmergencyTimeout time.Duration `xmlio:"emergency-call/private-cancel-timeout"` // TFP8
	GroupEmergencyLimit     time.Duration `xmlio:"emergency-call/group-time-limit"`
	PrivateHangTime         time.Duration `xmlio:"private-call/hang-time"`
	PrivateMaxDuration      time.Duration `xmlio:"private-call/max-duration-with-floor-control"` // TFP5
	PriorityLevels          uint16        `xmlio:"num-levels-priority-hierarchy"`                // 4 to 256
	TalkLimit               time.Duration `xmlio:"transmit-time/time-limit"`
	TalkWarning             time.Duration `xmlio:"transmit-time/time-warning"`
	Extra                   *xmlext.Extra
}

// OffNetworkTimers are a device's timers and counters for calls with no network (TS 24.484 7.2.2.7). TS 24.379 annexes
// B.3 and C explain most, and TS 24.380 11.1.2 and 11.2.2 those from T201 and C201 on. Zero stands for the default.
type OffNetworkTimers struct {
	_     [0]func()
	TFG1  time.Duration `xmlio:"Timers/TFG1,always,ms"`
	TFG2  time.Duration `xmlio:"Timers/TFG2,always,ms"`
	TFG3  time.Duration `xmlio:"Timers/TFG3,always,ms"`
	TFG4  time.Duration `xmlio:"Timers/TFG4,always,seconds"`
	TFG5  time.Duration `xmlio:"Timers/TFG5,always,seconds"`
	TFG11 time.Duration `xmlio:"Timers/TFG11,always,ms"`
	TFG12 time.Duration `xmlio:"Timers/TFG12,always,ms"`
	TFG13 time.Duration `xmlio:"Timers/TFG13,always,seconds"`
	TFG14 time.Duration `xmlio:"Timers/TFG14,always,seconds"`
	TFP1  time.Duration `xmlio:"Timers/TFP1,always,ms"`
	TFP2  time.Duration `xmlio:"Timers/TFP2,always,seconds"`
	TFP3  time.Duration `xmlio:"Timers/TFP3,always,ms"`
	TFP4  time.Duration `xmlio:"Timers/TFP4,always,ms"`
	TFP5  time.Duration `xmlio:"Timers/TFP5,always,seconds"`
	TFP6  time.Duration `xmlio:"Timers/TFP6,always,ms"`
	TFP7  time.Duration `xmlio:"Timers/TFP7,always,seconds"`
	TFB1  time.Duration `xmlio:"Timers/TFB1,always,seconds"`
	TFB2  time.Duration `xmlio:"Timers/TFB2,always,seconds"`
	TFB3  time.Duration `xmlio:"Timers/TFB3,always,seconds"`
	T201  time.Duration `xmlio:"Timers/T201,always,ms"`
	T203  time.Duration `xmlio:"Timers/T203,always,seconds"`
	T204  time.Duration `xmlio:"Timers/T204,always,seconds"`
	T205  time.Duration `xmlio:"Timers/T205,always,seconds"`
	T230  time.Duration `xmlio:"Timers/T230,always,seconds"`
	T233  time.Duration `xmlio:"Timers/T233,always,seconds"`
	TFE1  time.Duration `xmlio:"Timers/TFE1,always,seconds"`
	TFE2  time.Duration `xmlio:"Timers/TFE2,always,seconds"`

	CFP1  uint8 `xmlio:"Counters/CFP1,always"`
	CFP3  uint8 `xmlio:"Counters/CFP3,always"`
	CFP4  uint8 `xmlio:"Counters/CFP4,always"`
	CFP6  uint8 `xmlio:"Counters/CFP6,always"`
	CFG11 uint8 `xmlio:"Counters/CFG11,always"`
	CFG12 uint8 `xmlio:"Counters/CFG12,always"`
	C201  uint8 `xmlio:"Counters/C201,always"`
	C204  uint8 `xmlio:"Counters/C204,always"`
	C205  uint8 `xmlio:"Counters/C205,always"`
	Extra *xmlext.Extra
}
