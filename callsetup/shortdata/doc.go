// Package shortdata is the MCData short data service over SIP MESSAGE (3GPP TS 24.282
// 9.2.2) with its disposition notifications (12.2). A [Machine] is the client's side. A
// [Function] is the participating and the controlling function in one, and with
// [FunctionConfig.Routes] meets those of other servers. Neither does I/O.
//
// Requests come and go with their signalling in the clear: [callsetup.Protection] hides
// that on each hop. The content is encrypted from end to end where there are keys, under
// the group's GMK or a new PCK, and [Message.Encrypted] says whether it was. The
// cipher and its framing are checked against other implementations' key messages, but
// not against their short data.
package shortdata
