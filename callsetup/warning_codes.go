package callsetup

// The codes of TS 24.379 table 4.4.2-2. [WarningCode.Meaning] also knows those of
// ad hoc groups.
const (
	WarningNotAllowed                   WarningCode = 100
	WarningServiceAuthorization         WarningCode = 101
	WarningTooManyAffiliations          WarningCode = 102
	WarningTooManyGroupCalls            WarningCode = 103
	WarningNoFocus                      WarningCode = 104
	WarningBroadcastSubscription        WarningCode = 105
	WarningChatJoinBarred               WarningCode = 106
	WarningPrivateCallsBarred           WarningCode = 107
	WarningChatCallsBarred              WarningCode = 108
	WarningPrearrangedCallsBarred       WarningCode = 109
	WarningDeclined                     WarningCode = 110
	WarningProceededWithoutRequired     WarningCode = 111
	WarningRequiredMissing              WarningCode = 112
	WarningNoGroupDocument              WarningCode = 113
	WarningGroupDocumentUnavailable     WarningCode = 114
	WarningGroupDisabled                WarningCode = 115
	WarningNotMember                    WarningCode = 116
	WarningGroupIsPrearranged           WarningCode = 117
	WarningGroupIsChat                  WarningCode = 118
	WarningGroupCallStartBarred         WarningCode = 119
	WarningNotAffiliated                WarningCode = 120
	WarningGroupCallJoinBarred          WarningCode = 121
	WarningTooManyParticipants          WarningCode = 122
	WarningSessionExists                WarningCode = 123
	WarningTooManyPrivateCalls          WarningCode = 124
	WarningAutomaticCommencementBarred  WarningCode = 125
	WarningManualCommencementBarred     WarningCode = 126
	WarningCalleeTakesNoPrivateCalls    WarningCode = 127
	WarningFocusAssigned                WarningCode = 128
	WarningKeyAuthentication            WarningCode = 136
	WarningNoSuchCall                   WarningCode = 137
	WarningConferenceSubscriptionBarred WarningCode = 138
	WarningIntegrity                    WarningCode = 139
	WarningDecryption                   WarningCode = 140
	WarningUnknownUser                  WarningCode = 141
	WarningUnknownControllingFunction   WarningCode = 142
	WarningForcedAnswerBarred           WarningCode = 143
	WarningCalleeBarred                 WarningCode = 144
	WarningUnknownCallee                WarningCode = 145
	WarningUnknownCalleeSettings        WarningCode = 146
	WarningTemporaryGroupAllowed        WarningCode = 147
	WarningRegrouped                    WarningCode = 148
	WarningInfoPending                  WarningCode = 149
	WarningInvalidCombination           WarningCode = 150
	WarningCallBackBarred               WarningCode = 151
	WarningCallBackCancelBarred         WarningCode = 152
	WarningNoTargetAllowed              WarningCode = 153
	WarningAmbientListeningBarred       WarningCode = 154
	WarningGroupChangeBarred            WarningCode = 155
	WarningFirstToAnswerBarred          WarningCode = 156
	WarningRemoteGroupCallBarred        WarningCode = 157
	WarningRemotePrivateCallBarred      WarningCode = 158
	WarningCallerRefused                WarningCode = 159
	WarningRegroupCreationBarred        WarningCode = 160
	WarningRegroupRemovalBarred         WarningCode = 161
	WarningRequiredNotAffiliated        WarningCode = 162
	WarningNoSuchGroup                  WarningCode = 163
	WarningTooManyAuthorizations        WarningCode = 164
	WarningRegroupIDInUse               WarningCode = 165
	WarningConstituentInEmergency       WarningCode = 166
	WarningPreconfiguredCall            WarningCode = 167
	WarningPreconfiguredAlert           WarningCode = 168
	WarningRegroupInEmergency           WarningCode = 169
	WarningTransferBarred               WarningCode = 170
	WarningAliasMayNotCall              WarningCode = 171
	WarningAliasMayNotBeCalled          WarningCode = 172
	WarningForwardingBarred             WarningCode = 173
	WarningTooManyForwardings           WarningCode = 174
	WarningForwarded                    WarningCode = 175
	WarningBindingBarred                WarningCode = 176
	WarningUnknownBindingTarget         WarningCode = 177
	WarningBoundToOtherAlias            WarningCode = 178
	WarningAdHocCallBarred              WarningCode = 185
	WarningAdHocUnsupported             WarningCode = 186
	WarningUnknownAdHocParticipants     WarningCode = 187
	WarningAdHocParticipationBarred     WarningCode = 188
	WarningTooManyAdHocParticipants     WarningCode = 189
	WarningAdHocChangeBarred            WarningCode = 190
	WarningAliasChangeBarred            WarningCode = 201 // not in Release 18, which refuses an alias with a bare 403
)

// The codes that MCData adds (TS 24.282 table 4.9.2-2).
const (
	WarningNobodyAffiliated          WarningCode = 198
	WarningBodyMissing               WarningCode = 199
	WarningDataBarred                WarningCode = 200
	WarningGroupDataBarred           WarningCode = 201
	WarningDataTooLarge              WarningCode = 203
	WarningUnknownDataTarget         WarningCode = 204
	WarningShortDataBarred           WarningCode = 206
	WarningMemberDataTooLarge        WarningCode = 208
	WarningUnmatchedNotification     WarningCode = 216
	WarningGroupDataTooLarge         WarningCode = 217
	WarningTooManyDataAuthorizations WarningCode = 228
	WarningDataTargetBarred          WarningCode = 229
	WarningDataSenderBarred          WarningCode = 230
)

var warningTexts = map[WarningCode]string{
	100: "function not allowed",
	101: "service authorisation failed",
	102: "too many simultaneous affiliations",
	103: "maximum simultaneous MCPTT group calls reached",
	104: "isfocus not assigned",
	105: "subscription not allowed in a broadcast group call",
	106: "user not authorised to join chat group",
	107: "user not authorised to make private calls",
	108: "user not authorised to make chat group calls",
	109: "user not authorised to make prearranged group calls",
	110: "user declined the call invitation",
	111: "group call proceeded without all required group members",
	112: "group call abandoned due to required group members not part of the group session",
	113: "group document does not exist",
	114: "unable to retrieve group document",
	115: "group is disabled",
	116: "user is not part of the MCPTT group",
	117: "the group identity indicated in the request is a prearranged group",
	118: "the group identity indicated in the request is a chat group",
	119: "user is not authorised to initiate the group call",
	120: "user is not affiliated to this group",
	121: "user is not authorised to join the group call",
	122: "too many participants",
	123: "MCPTT session already exists",
	124: "maximum number of private calls reached",
	125: "user not authorised to make private call with automatic commencement",
	126: "user not authorised to make private call with manual commencement",
	127: "user not authorised to be called in private call",
	128: "isfocus already assigned",
	136: "authentication of the MIKEY-SAKKE I_MESSAGE failed",
	137: "the indicated group call does not exist",
	138: "subscription of conference events not allowed",
	139: "integrity protection check failed",
	140: "unable to decrypt XML content",
	141: "user unknown to the participating function",
	142: "unable to determine the controlling function",
	143: "not authorised to force auto answer",
	144: "user not authorised to call this particular user",
	145: "unable to determine called party",
	146: "T-PF unable to determine the service settings for the called user",
	147: "user is authorized to initiate a temporary group call",
	148: "group is regrouped",
	149: "SIP INFO request pending",
	150: "invalid combinations of data received in MIME body",
	151: "user not authorised to make a private call call-back request",
	152: "user not authorised to make a private call call-back cancel request",
	153: "user not authorised to call any of the users requested in the first-to-answer call",
	154: "user not authorised to make ambient listening call",
	155: "user not authorised to change user's selected group",
	156: "user not authorised to originate a first-to-answer call",
	157: "user not authorised to request a remotely initiated group call",
	158: "user not authorised to request a remotely initiated private call",
	159: "user not authorised to be called by this originating user",
	160: "user not authorised to request creation of a regroup",
	161: "user not authorised to request removal of a regroup",
	162: "group call abandoned due to required group members not affiliated",
	163: "the group identity indicated in the request does not exist",
	164: "maximum number of service authorizations reached",
	165: "group ID for regroup already in use",
	166: "constituent group is in an emergency call state",
	167: "call is not allowed on the preconfigured group",
	168: "alert is not allowed on the preconfigured group",
	169: "user is not authorised to remove regroup in an emergency state",
	170: "user not authorised to make a private call transfer request",
	171: "functional alias not allowed to call this particular functional alias",
	172: "functional alias not allowed to be called from this functional alias",
	173: "user not authorised to make a private call forwarding request",
	174: "maximum number of allowed forwardings exceeded",
	175: "call is forwarded",
	176: "user not authorized to request for binding/unbinding of a functional alias with the MCPTT group(s) for the MCPTT user",
	177: "unable to determine target functional alias or group for creating/removing a binding information for the MCPTT user",
	178: "MCPTT group binding already exists with other functional alias for the MCPTT user",
	179: "service not authorized with the interconnected system",
	180: "service not authorized by the interconnected system",
	181: "called user requires to use floor control",
	182: "called user requires to not use floor control",
	183: "MCPTT codec required",
	184: "user not authorised to make adhoc group calls",
	185: "user not authorised to initiate the adhoc group call",
	186: "the MCPTT system do not support adhoc group call",
	187: "can't determine the adhoc group participants",
	188: "user is not allowed to participate in adhoc group call",
	189: "maximum number of allowed adhoc group participants exceeded",
	190: "user is not authorised to initiate modify adhoc group call participants",
	198: "no users are affiliated to this group",
	199: "expected MIME bodies not in the request",
	200: "user not authorised to transmit data",
	201: "user not authorised to transmit data on this group identity",
	203: "message too large to send over signalling control plane",
	204: "unable to determine targeted user for one-to-one SDS",
	206: "short data service not allowed for this group",
	208: "user not authorised for MCData communications on this group identity " +
		"due to exceeding the maximum amount of data that can be sent in a single request",
	216: "unable to correlate the disposition notification",
	217: "user not authorised for SDS communications on this group identity due to message size",
	228: "maximum number of service authorizations reached",
	229: "one-to-one MCData communication not authorised to the targeted user",
	230: "one-to-one MCData communication not authorised from this originating user",
}
