package mcdata

import (
	"fmt"
	"io"
	"strconv"
)

// An ID is the UUID of a message or a conversation.
type ID [16]byte

// NewID returns a random UUID (RFC 4122 4.4).
func NewID(rand io.Reader) (ID, error) {
	var id ID
	if _, err := io.ReadFull(rand, id[:]); err != nil {
		return ID{}, fmt.Errorf("mcdata: making an ID: %w", err)
	}
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return id, nil
}

func (id ID) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}

// A MessageType is the low six bits of a message's first octet (TS 24.282 15.2.2).
type MessageType uint8

// The messages of the short data service.
const (
	TypeSignalling   MessageType = 1
	TypeData         MessageType = 3
	TypeNotification MessageType = 5

	TypeOffNetworkMessage      MessageType = 7
	TypeOffNetworkNotification MessageType = 8
)

func (t MessageType) String() string {
	return name("message type", t, 1, "SDS SIGNALLING PAYLOAD", "", "DATA PAYLOAD", "", "SDS NOTIFICATION", "",
		"SDS OFF-NETWORK MESSAGE", "SDS OFF-NETWORK NOTIFICATION")
}

// A DispositionRequest says which notifications the sender wants (TS 24.282 15.2.3).
type DispositionRequest uint8

// The values of [DispositionRequest].
const (
	NotifyNever DispositionRequest = iota
	NotifyDelivery
	NotifyRead
	NotifyDeliveryAndRead
)

func (r DispositionRequest) String() string {
	return name("disposition request", r, 0, "none", "delivery", "read", "delivery and read")
}

// A Disposition says what became of a message (TS 24.282 15.2.5).
type Disposition uint8

// The values of [Disposition].
const (
	Undelivered Disposition = iota + 1
	Delivered
	Read
	DeliveredAndRead
	DispositionPrevented // by a system that is reached through interworking
)

func (d Disposition) String() string {
	return name("disposition", d, 1, "undelivered", "delivered", "read", "delivered and read", "disposition prevented by system")
}

// A PayloadType says what a [Payload] holds (TS 24.282 15.2.13).
type PayloadType uint8

// The values of [PayloadType].
const (
	PayloadText           PayloadType = 1
	PayloadBinary         PayloadType = 2
	PayloadHyperlinks     PayloadType = 3
	PayloadFileURL        PayloadType = 4
	PayloadLocation       PayloadType = 5
	PayloadEnhancedStatus PayloadType = 6
	PayloadAltitude       PayloadType = 8
	PayloadLocationTime   PayloadType = 9
	PayloadCodedText      PayloadType = 10 // after a two-octet IANA character set number
)

func (t PayloadType) String() string {
	return name("payload type", t, 1, "text", "binary", "hyperlinks", "file URL", "location", "enhanced status", "",
		"location altitude", "location timestamp", "coded text")
}

// name looks a value up in names, which begin at first.
func name[T ~uint8](kind string, value T, first int, names ...string) string {
	if i := int(value) - first; i >= 0 && i < len(names) && names[i] != "" {
		return names[i]
	}
	return kind + " " + strconv.Itoa(int(value))
}
