// The unsubscribe page's words in each language, and the choice among them. A language model wrote
// the translations, and no native speaker has checked them. To add a language, add an entry.

export type PageName = "ask" | "done" | "unknown" | "unconfirmed" | "unavailable";

type Wording = { readonly button: string } & Readonly<
  Record<PageName, readonly [title: string, text: string]>
>;

// prettier-ignore
export const LANGUAGES = {
  en: {
    button: "Unsubscribe",
    ask: ["Unsubscribe from these emails?", "This stops mailings like the one that brought you here, for the address that it was sent to."],
    done: ["You are unsubscribed", "You will get no more of these emails, apart from any already on their way. You can close this page."],
    unknown: ["This link does not work", "Part of it may be missing. Open it again from the email, or reply and ask the sender to remove you."],
    unconfirmed: ["Nothing has changed yet", "Press the button to unsubscribe."],
    unavailable: ["That did not work", "We could not reach our records, so nothing has changed. Please try again in a few minutes."],
  },
  de: {
    button: "Abmelden",
    ask: ["Von diesen E-Mails abmelden?", "An die Adresse, die diese E-Mail erhalten hat, senden wir dann keine E-Mails dieser Art mehr."],
    done: ["Sie sind abgemeldet", "Sie erhalten diese E-Mails nicht mehr, außer solchen, die bereits unterwegs sind. Sie können diese Seite schließen."],
    unknown: ["Dieser Link funktioniert nicht", "Möglicherweise ist er unvollständig. Öffnen Sie ihn erneut aus der E-Mail, oder antworten Sie und bitten Sie den Absender, Sie abzumelden."],
    unconfirmed: ["Es wurde noch nichts geändert", "Klicken Sie auf die Schaltfläche, um sich abzumelden."],
    unavailable: ["Das hat nicht geklappt", "Wir konnten nicht auf unsere Daten zugreifen, daher wurde nichts geändert. Bitte versuchen Sie es in einigen Minuten erneut."],
  },
  es: {
    button: "Darme de baja",
    ask: ["¿Quiere darse de baja de estos correos?", "Dejaremos de enviar correos de este tipo a la dirección que recibió el mensaje."],
    done: ["Se ha dado de baja", "No recibirá más correos de este tipo, salvo los que ya estén en camino. Puede cerrar esta página."],
    unknown: ["Este enlace no funciona", "Puede que esté incompleto. Ábralo de nuevo desde el correo, o responda y pida al remitente que le dé de baja."],
    unconfirmed: ["Todavía no ha cambiado nada", "Pulse el botón para darse de baja."],
    unavailable: ["No ha funcionado", "No hemos podido acceder a nuestros registros, así que no ha cambiado nada. Vuelva a intentarlo en unos minutos."],
  },
  fr: {
    button: "Me désabonner",
    ask: ["Vous désabonner de ces e-mails\u00a0?", "Nous n’enverrons plus d’e-mails de ce type à l’adresse qui a reçu ce message."],
    done: ["Votre désabonnement est enregistré", "Vous ne recevrez plus ces e-mails, hormis ceux qui sont déjà en route. Vous pouvez fermer cette page."],
    unknown: ["Ce lien ne fonctionne pas", "Il est peut-être incomplet. Ouvrez-le de nouveau depuis l’e-mail, ou répondez en demandant à l’expéditeur de vous désabonner."],
    unconfirmed: ["Rien n’a encore changé", "Appuyez sur le bouton pour vous désabonner."],
    unavailable: ["Cela n’a pas fonctionné", "Nous n’avons pas pu accéder à nos données, et rien n’a été modifié. Veuillez réessayer dans quelques minutes."],
  },
  it: {
    button: "Annulla l’iscrizione",
    ask: ["Vuoi annullare l’iscrizione a queste email?", "Non invieremo più email di questo tipo all’indirizzo che ha ricevuto il messaggio."],
    done: ["Iscrizione annullata", "Non riceverai più queste email, tranne quelle già in viaggio. Puoi chiudere questa pagina."],
    unknown: ["Questo link non funziona", "Potrebbe essere incompleto. Aprilo di nuovo dall’email, oppure rispondi e chiedi al mittente di annullare la tua iscrizione."],
    unconfirmed: ["Non è ancora cambiato nulla", "Premi il pulsante per annullare l’iscrizione."],
    unavailable: ["Operazione non riuscita", "Non siamo riusciti ad accedere ai nostri dati, quindi non è cambiato nulla. Riprova tra qualche minuto."],
  },
  ja: {
    button: "配信を停止する",
    ask: ["このメールの配信を停止しますか？", "メールを受信したアドレスへの、同じ種類のメールの配信を停止します。"],
    done: ["配信を停止しました", "すでに送信中のものを除き、今後このメールは届きません。このページは閉じてかまいません。"],
    unknown: ["このリンクは無効です", "リンクの一部が欠けている可能性があります。メールからもう一度開くか、返信して送信者に配信停止を依頼してください。"],
    unconfirmed: ["まだ何も変更されていません", "配信を停止するには、ボタンを押してください。"],
    unavailable: ["処理できませんでした", "データにアクセスできなかったため、何も変更されていません。数分後にもう一度お試しください。"],
  },
  nl: {
    button: "Afmelden",
    ask: ["Afmelden voor deze e-mails?", "We sturen dan geen e-mails van dit soort meer naar het adres dat dit bericht heeft ontvangen."],
    done: ["U bent afgemeld", "U ontvangt deze e-mails niet meer, behalve de e-mails die al onderweg zijn. U kunt deze pagina sluiten."],
    unknown: ["Deze link werkt niet", "Mogelijk ontbreekt er een deel. Open de link opnieuw vanuit de e-mail, of antwoord en vraag de afzender u af te melden."],
    unconfirmed: ["Er is nog niets gewijzigd", "Druk op de knop om u af te melden."],
    unavailable: ["Dat is niet gelukt", "We konden onze gegevens niet bereiken, dus er is niets gewijzigd. Probeer het over enkele minuten opnieuw."],
  },
  pl: {
    button: "Wypisz mnie",
    ask: ["Czy chcesz zrezygnować z tych wiadomości?", "Przestaniemy wysyłać wiadomości tego rodzaju na adres, na który przyszła ta wiadomość."],
    done: ["Rezygnacja została przyjęta", "Nie otrzymasz już tych wiadomości, poza tymi, które są już w drodze. Możesz zamknąć tę stronę."],
    unknown: ["Ten link nie działa", "Może być niepełny. Otwórz go ponownie z wiadomości albo odpowiedz na nią i poproś nadawcę o wypisanie z listy."],
    unconfirmed: ["Nic się jeszcze nie zmieniło", "Naciśnij przycisk, aby się wypisać."],
    unavailable: ["Nie udało się", "Nie mogliśmy uzyskać dostępu do naszych danych, więc nic się nie zmieniło. Spróbuj ponownie za kilka minut."],
  },
  pt: {
    button: "Cancelar inscrição",
    ask: ["Cancelar a inscrição nestes e-mails?", "Deixaremos de enviar e-mails deste tipo para o endereço que recebeu a mensagem."],
    done: ["Inscrição cancelada", "Você não receberá mais estes e-mails, exceto os que já estão a caminho. Pode fechar esta página."],
    unknown: ["Este link não funciona", "Ele pode estar incompleto. Abra-o novamente a partir do e-mail, ou responda e peça ao remetente que cancele a sua inscrição."],
    unconfirmed: ["Nada foi alterado ainda", "Pressione o botão para cancelar a inscrição."],
    unavailable: ["Não funcionou", "Não conseguimos consultar os nossos dados, por isso nada foi alterado. Tente novamente em alguns minutos."],
  },
  zh: {
    button: "退订",
    ask: ["要退订此类邮件吗？", "我们将不再向收到该邮件的地址发送此类邮件。"],
    done: ["您已退订", "除已在发送途中的邮件外，您不会再收到此类邮件。现在可以关闭此页面。"],
    unknown: ["此链接无效", "链接可能不完整。请从邮件中重新打开，或回复邮件请发件人为您退订。"],
    unconfirmed: ["尚未做任何更改", "请点击按钮退订。"],
    unavailable: ["操作未成功", "我们暂时无法访问记录，因此未做任何更改。请几分钟后重试。"],
  },
} as const satisfies Record<string, Wording>;

export type Language = keyof typeof LANGUAGES;

const isLanguage = (tag: string): tag is Language => Object.hasOwn(LANGUAGES, tag);

/** Chooses by a browser's Accept-Language (RFC 9110 §12.5.4). A region is ignored: de-AT gives de. */
export function languageFor(acceptLanguage: string | null): Language {
  let best: { language: Language; weight: number } = { language: "en", weight: 0 };
  for (const range of (acceptLanguage ?? "").toLowerCase().split(",")) {
    const [tag = "", quality] = range.split(";").map((part) => part.trim());
    const [language = ""] = tag.split("-");
    const weight = quality === undefined ? 1 : Number(quality.replace(/^q=/, ""));
    if (isLanguage(language) && weight > best.weight) best = { language, weight };
  }
  return best.language;
}
